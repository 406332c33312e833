package multicast

import (
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/avsync/avsync/bench/network"
	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/transport/cmmr"
)

// simulation runs the relays' own state machines.
type simulation struct {
	net    *network.Network
	graph  *topology.Graph
	groups []netip.Addr
	last   netip.Addr
}

// radius is the delay from the manager to the furthest node.
const radius = 10 * time.Millisecond

func newSimulation(g *topology.Graph, rules cmmr.Rules, roles Roles, seed uint64) (*simulation, error) {
	var furthest, costliest float64
	for _, d := range g.Paths(roles.Manager).Distance {
		if !math.IsInf(d, 1) {
			furthest = max(furthest, d)
		}
	}
	for _, cost := range g.Edges() {
		costliest = max(costliest, cost)
	}
	s := &simulation{graph: g, last: netip.MustParseAddr("239.0.0.0"), net: network.New(g, network.Config{
		Rules: rules, Cores: roles.Cores, Managers: []int{roles.Manager}, Seed: seed,
		Longest: time.Duration(float64(radius) * costliest / furthest),
	})}
	s.net.Run(time.Second)
	for range 30 {
		if s.net.Router(roles.Manager).Stats().Cores == len(roles.Cores) {
			return s, nil
		}
		s.net.Run(time.Second)
	}
	return nil, fmt.Errorf("the cores of %s did not all register; each must be within %d hops of the manager", g.Name, cmmr.MaxHops)
}

// Step waits until every joiner is on its tree, and the manager has heard of it.
func (s *simulation) Step(events ...Event) error {
	for i, e := range events {
		if i == len(s.groups) {
			s.last = s.last.Next()
			s.groups = append(s.groups, s.last)
		}
		switch {
		case e < 0:
		case s.net.IsMember(e, s.groups[i]):
			s.net.Leave(e, s.groups[i])
		default:
			s.net.Join(e, s.groups[i])
		}
	}
	for i, e := range events {
		for waited := time.Duration(0); e >= 0 && s.net.IsMember(e, s.groups[i]) && !s.net.Router(e).Place(s.groups[i]).OnTree; waited += radius {
			if s.net.Run(radius); waited > 30*time.Second {
				return fmt.Errorf("node %s could not join; it must be within %d hops of the manager and of the tree", s.graph.Nodes[e].ID, cmmr.MaxHops)
			}
		}
	}
	s.net.Run(5 * radius)
	return nil
}

// Settle outlasts a proxy's wait for a join.
func (s *simulation) Settle() { s.net.Run(time.Second) }

func (s *simulation) Tree(group int) topology.Tree { return s.net.Tree(s.groups[group]) }

func (s *simulation) Messages() float64 { return float64(s.net.TreeMessages()) }

func (s *simulation) Reset() {
	for _, group := range s.groups {
		for i := range s.graph.Nodes {
			if s.net.IsMember(i, group) {
				s.net.Leave(i, group)
			}
		}
	}
	s.groups = nil
	s.net.Run(20 * radius)
}

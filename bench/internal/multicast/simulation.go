package multicast

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/routing"
)

// simulation runs the relays' own state machines.
type simulation struct {
	net     *network.Network
	graph   *topology.Graph
	mode    routing.Mode
	groups  []netip.Addr
	members [][]int
	last    netip.Addr
}

// radius is the delay from the manager to the furthest node.
const radius = 10 * time.Millisecond

func newSimulation(g *topology.Graph, by routing.Mode, roles Roles, seed uint64) (*simulation, error) {
	var furthest, costliest float64
	for _, d := range g.Paths(roles.Managers[0]).Distance {
		if !math.IsInf(d, 1) {
			furthest = max(furthest, d)
		}
	}
	for _, cost := range g.Edges() {
		costliest = max(costliest, cost)
	}
	s := &simulation{graph: g, mode: by, last: netip.MustParseAddr("239.0.0.0"), net: NewNetwork(g, network.Config{
		Network: router.Network{Routing: by, HelloInterval: time.Second}, Cores: roles.Cores, Managers: roles.Managers, Seed: seed,
		// Without its regions DCM has one tree for all senders, which is what is compared here.
		Flat: by == routing.DCM, Longest: time.Duration(float64(radius) * costliest / furthest),
	})}
	for range 30 {
		s.net.Run(time.Second)
		registered := 0
		for _, manager := range roles.Managers {
			registered += s.net.Router(manager).Stats().CMMR.Cores
		}
		if registered >= len(roles.Cores) {
			s.net.Run(time.Second)
			return s, nil
		}
	}
	return nil, fmt.Errorf("the cores of %s did not all register; each must be within %d hops of the manager", g.Name, routing.MaxHops)
}

// Step waits until every joiner is on its tree, and the manager has heard of it.
func (s *simulation) Step(events ...Event) error {
	for i, e := range events {
		if i == len(s.groups) {
			s.last = s.last.Next()
			s.groups, s.members = append(s.groups, s.last), append(s.members, nil)
		}
		switch {
		case e < 0:
			continue
		case s.net.IsMember(e, s.groups[i]):
			s.net.Leave(e, s.groups[i])
		default:
			s.net.Join(e, s.groups[i])
		}
		s.members[i] = Toggle(s.members[i], e)
	}
	for i, e := range events {
		for waited := time.Duration(0); e >= 0 && s.net.IsMember(e, s.groups[i]) && !s.net.Router(e).Ready(s.net.Group(e, s.groups[i])); waited += radius {
			if s.net.Run(radius); waited > 30*time.Second {
				return fmt.Errorf("node %s could not join; it must be within %d hops of the manager and of the tree", s.graph.Nodes[e].ID, routing.MaxHops)
			}
		}
	}
	s.net.Run(5 * radius)
	return nil
}

// Settle outlasts a proxy's wait for a join, and any move of a branch that is under way.
func (s *simulation) Settle() {
	for s.net.Run(time.Second); slices.ContainsFunc(s.groups, s.net.Moving); {
		s.net.Run(5 * radius)
	}
	s.net.Run(5 * radius)
	if slices.ContainsFunc(s.groups, s.net.Moving) {
		s.Settle()
	}
}

// Tree is, in dense mode, the way of a packet from the longest-standing member once the first has flooded.
func (s *simulation) Tree(group int) topology.Tree {
	if s.mode != routing.Dense || len(s.members[group]) == 0 {
		return TreeIn(s.net, s.groups[group])
	}
	t := topology.Tree{}
	for _, carried := range []func(from, to int){nil, func(from, to int) { t[topology.Between(from, to)] = true }} {
		s.net.Carried = carried
		s.net.Send(s.members[group][0], s.groups[group], nil)
		s.net.Run(10 * radius)
	}
	s.net.Carried = nil
	return t
}

func (s *simulation) Messages() float64 { return float64(s.net.Messages()) }

func (s *simulation) Reset() {
	for i, group := range s.groups {
		for _, m := range s.members[i] {
			s.net.Leave(m, group)
		}
	}
	s.groups, s.members = nil, nil
	s.net.Run(20 * radius)
}

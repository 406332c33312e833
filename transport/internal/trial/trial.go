// Package trial is the rig of the routing protocols' tests: a simulated network whose packets are all followed.
package trial

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/routing"
)

// Groups are those that tests use. In a graph with regions, the second is kept to each site.
var Groups = []netip.Addr{netip.MustParseAddr("239.1.1.1"), netip.MustParseAddr("ff15::2")}

// Graph returns one whose links all cost the same.
func Graph(nodes int, edges ...topology.Edge) *topology.Graph {
	g := &topology.Graph{Nodes: make([]topology.Node, nodes)}
	for i := range g.Nodes {
		g.Nodes[i].ID = strconv.Itoa(i)
	}
	for _, e := range edges {
		g.Connect(e[0], e[1], 1)
	}
	return g
}

// Ring returns a graph in which each node is linked to the next.
func Ring(nodes int) *topology.Graph {
	g := Graph(nodes)
	for i := range nodes {
		g.Connect(i, (i+1)%nodes, 1)
	}
	return g
}

// All returns the nodes of a graph.
func All(g *topology.Graph) (nodes []int) {
	for i := range g.Nodes {
		nodes = append(nodes, i)
	}
	return nodes
}

// By returns the settings of a network that has one routing.
func By(mode routing.Mode) router.Network { return router.Network{Routing: mode} }

// Trial is a network whose packets are all followed.
type Trial struct {
	*network.Network
	T     *testing.T
	Graph *topology.Graph
	hosts int
	// Received has, for each packet, how often it has come to each node, and to each host by its key.
	Received []map[int]int
}

// New starts every relay. A packet that is delivered twice fails the test.
func New(t *testing.T, g *topology.Graph, cfg network.Config) *Trial {
	t.Helper()
	shape := &network.Graph{Regions: g.Regions, Nodes: make([]network.Node, len(g.Nodes))}
	for i, n := range g.Nodes {
		shape.Nodes[i].Region = n.Region
		for _, l := range n.Links {
			shape.Nodes[i].Links = append(shape.Nodes[i].Links, network.Link(l))
		}
	}
	tr := &Trial{Network: network.New(shape, cfg), T: t, Graph: g}
	tr.Delivered = tr.Note
	return tr
}

// Note records that a packet has come to a node, or to a host by its key.
func (tr *Trial) Note(at int, p *router.Packet) {
	number := binary.BigEndian.Uint32(p.Payload)
	if tr.Received[number][at]++; tr.Received[number][at] > 1 {
		tr.T.Errorf("at %v, %d has packet %d twice", tr.Elapsed(), at, number)
	}
}

// Settled returns a network whose members have joined the first group in turn.
func Settled(t *testing.T, g *topology.Graph, cfg network.Config, members ...int) *Trial {
	t.Helper()
	tr := New(t, g, cfg)
	tr.Run(time.Second)
	for _, m := range members {
		tr.Join(m, Groups[0])
		tr.Run(2 * time.Second)
	}
	return tr
}

// Mobile is a host of a trial.
type Mobile struct {
	*network.Host
	// Key stands for the host where a number would for a node.
	Key int
}

// Host starts a member of a group that has some relays in reach.
func (tr *Trial) Host(group netip.Addr, relays ...int) Mobile {
	tr.hosts++
	m := Mobile{tr.NewHost(relays...), -tr.hosts}
	m.Received = func(p *router.Packet) { tr.Note(m.Key, p) }
	m.SetGroups(group)
	return m
}

// Packet returns a new one's payload, and where it has been received.
func (tr *Trial) Packet() ([]byte, map[int]int) {
	tr.Received = append(tr.Received, map[int]int{})
	return binary.BigEndian.AppendUint32(nil, uint32(len(tr.Received)-1)), tr.Received[len(tr.Received)-1]
}

// Probe sends one packet, and returns where it has been received.
func (tr *Trial) Probe(from int, group netip.Addr) map[int]int {
	payload, got := tr.Packet()
	tr.Send(from, group, payload)
	return got
}

// Stream sends packets until it is stopped, which returns how many of them any of some receivers has missed.
func (tr *Trial) Stream(every time.Duration, send func([]byte)) (stop func(receivers ...int) (lost int)) {
	var (
		got     []map[int]int
		stopped bool
		next    func()
	)
	next = func() {
		if !stopped {
			payload, at := tr.Packet()
			got = append(got, at)
			send(payload)
			tr.After(every, next)
		}
	}
	next()
	return func(receivers ...int) int {
		stopped = true
		tr.Run(2 * time.Second)
		return len(slices.DeleteFunc(slices.Clone(got), func(at map[int]int) bool {
			return !slices.ContainsFunc(receivers, func(r int) bool { return at[r] == 0 })
		}))
	}
}

// From returns a function that sends to a group from a node's LAN.
func (tr *Trial) From(node int, group netip.Addr) func([]byte) {
	return func(payload []byte) { tr.Send(node, group, payload) }
}

// Gap sends 50 packets a second for 4 s, and returns how long a member went without.
func (tr *Trial) Gap(from, to int) time.Duration {
	stop := tr.Stream(20*time.Millisecond, tr.From(from, Groups[0]))
	tr.Run(4 * time.Second)
	return 20 * time.Millisecond * time.Duration(stop(to))
}

// Members returns the nodes whose LANs have members of a group.
func (tr *Trial) Members(group netip.Addr) []int {
	return slices.DeleteFunc(All(tr.Graph), func(i int) bool { return !tr.IsMember(i, group) })
}

// Tree returns a group's tree as it stands.
func (tr *Trial) Tree(group netip.Addr) topology.Tree {
	tree := topology.Tree{}
	for e := range tr.Network.Tree(group) {
		tree[e] = true
	}
	return tree
}

// Root returns that of the first group's tree.
func (tr *Trial) Root() int {
	return slices.IndexFunc(All(tr.Graph), func(i int) bool { return tr.Place(i, Groups[0]).OnTree && tr.Place(i, Groups[0]).Parent == 0 })
}

// CheckEmpty has everyone leave, and wants no state left.
func (tr *Trial) CheckEmpty() {
	tr.T.Helper()
	for _, group := range Groups {
		for _, i := range tr.Members(group) {
			tr.Leave(i, group)
		}
	}
	tr.Run(70 * time.Second)
	for i := range tr.Graph.Nodes {
		if s := tr.Router(i).Stats(); s.GroupState()+s.Gaps > 0 || s.Dropped.Malformed+s.Dropped.OutOfScope > 0 {
			tr.T.Errorf("node %d is left with %+v", i, s)
		}
	}
}

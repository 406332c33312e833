package network

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/router"
	"github.com/avsync/avsync/transport/routing"
)

const (
	ms  = time.Millisecond
	sec = time.Second
)

// In a graph with regions, the second is kept to each site.
var groups = []netip.Addr{netip.MustParseAddr("239.1.1.1"), netip.MustParseAddr("ff15::2")}

func graph(nodes int, edges ...topology.Edge) *topology.Graph {
	g := &topology.Graph{Nodes: make([]topology.Node, nodes)}
	for i := range g.Nodes {
		g.Nodes[i].ID = strconv.Itoa(i)
	}
	for _, e := range edges {
		g.Connect(e[0], e[1], 1)
	}
	return g
}

func ring(nodes int) *topology.Graph {
	g := graph(nodes)
	for i := range nodes {
		g.Connect(i, (i+1)%nodes, 1)
	}
	return g
}

func all(g *topology.Graph) (nodes []int) {
	for i := range g.Nodes {
		nodes = append(nodes, i)
	}
	return nodes
}

func by(mode routing.Mode) router.Network { return router.Network{Routing: mode} }

// trial is a network whose packets are all followed.
type trial struct {
	*Network
	t *testing.T
	// received has, for each packet, how often it has come to each node, and to each host by its key.
	received []map[int]int
}

func newTrial(t *testing.T, g *topology.Graph, cfg Config) *trial {
	t.Helper()
	tr := &trial{Network: New(g, cfg), t: t}
	tr.Delivered = tr.note
	return tr
}

func (tr *trial) note(at int, p *router.Packet) {
	number := binary.BigEndian.Uint32(p.Payload)
	if tr.received[number][at]++; tr.received[number][at] > 1 {
		tr.t.Errorf("at %v, %d has packet %d twice", tr.now, at, number)
	}
}

// settled returns a network whose members have joined the first group in turn.
func settled(t *testing.T, g *topology.Graph, cfg Config, members ...int) *trial {
	t.Helper()
	tr := newTrial(t, g, cfg)
	tr.Run(sec)
	for _, m := range members {
		tr.Join(m, groups[0])
		tr.Run(2 * sec)
	}
	return tr
}

// mobile is a host of a trial.
type mobile struct {
	*Host
	key int
}

func (tr *trial) host(group netip.Addr, relays ...int) mobile {
	m := mobile{tr.NewHost(relays...), -tr.hosts}
	m.Received = func(p *router.Packet) { tr.note(m.key, p) }
	m.SetGroups(group)
	return m
}

// packet returns a new one's payload, and where it has been received.
func (tr *trial) packet() ([]byte, map[int]int) {
	tr.received = append(tr.received, map[int]int{})
	return binary.BigEndian.AppendUint32(nil, uint32(len(tr.received)-1)), tr.received[len(tr.received)-1]
}

func (tr *trial) send(from int, group netip.Addr) map[int]int {
	payload, got := tr.packet()
	tr.Send(from, group, payload)
	return got
}

// stream sends packets until it is stopped, which returns how many of them any of some receivers has missed.
func (tr *trial) stream(every time.Duration, send func([]byte)) (stop func(receivers ...int) (lost int)) {
	var (
		got     []map[int]int
		stopped bool
		next    func()
	)
	next = func() {
		if !stopped {
			payload, at := tr.packet()
			got = append(got, at)
			send(payload)
			tr.After(every, next)
		}
	}
	next()
	return func(receivers ...int) int {
		stopped = true
		tr.Run(2 * sec)
		return len(slices.DeleteFunc(slices.Clone(got), func(at map[int]int) bool {
			return !slices.ContainsFunc(receivers, func(r int) bool { return at[r] == 0 })
		}))
	}
}

func (tr *trial) from(node int, group netip.Addr) func([]byte) {
	return func(payload []byte) { tr.Send(node, group, payload) }
}

// gap sends 50 packets a second for 4 s, and returns how long a member went without.
func (tr *trial) gap(from, to int) time.Duration {
	stop := tr.stream(20*ms, tr.from(from, groups[0]))
	tr.Run(4 * sec)
	return 20 * ms * time.Duration(stop(to))
}

func (tr *trial) members(group netip.Addr) []int {
	return slices.DeleteFunc(all(tr.graph), func(i int) bool { return !tr.IsMember(i, group) })
}

func (tr *trial) root() int {
	return slices.IndexFunc(all(tr.graph), func(i int) bool { return tr.Place(i, groups[0]).OnTree && tr.Place(i, groups[0]).Parent == 0 })
}

// checkEmpty has everyone leave, and wants no state left.
func (tr *trial) checkEmpty() {
	tr.t.Helper()
	for _, group := range groups {
		for _, i := range tr.members(group) {
			tr.Leave(i, group)
		}
	}
	tr.Run(70 * sec)
	for i := range tr.nodes {
		if s := tr.Router(i).Stats(); s.GroupState() > 0 || s.Dropped.Malformed+s.Dropped.OutOfScope > 0 {
			tr.t.Errorf("node %d is left with %+v", i, s)
		}
	}
}

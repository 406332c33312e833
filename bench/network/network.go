// Package network runs a router at every node of a graph, in simulated time.
package network

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/agenda"
	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/router"
)

// Config sets up a [Network].
type Config struct {
	Rules cmmr.Rules
	// Cores and Managers are the candidates; the first manager has the highest priority.
	Cores, Managers []int
	// Longest is the delay of the costliest link, 10 ms by default. The others' are in proportion.
	Longest time.Duration
	Seed    uint64
}

// Network is a simulation. Nothing happens in it except during [Network.Run].
type Network struct {
	// ControlLoss is the share of all but data that links lose.
	ControlLoss float64
	// Jitter returns more delay for a datagram, if it is not nil.
	Jitter func(from, to int) time.Duration
	// Delivered, if not nil, is told of each packet that reaches a member.
	Delivered func(node int, p *router.Packet)
	// Carried, if not nil, is told of each data packet that is put on a link.
	Carried func(from, to int)

	cfg    Config
	graph  *topology.Graph
	random *rand.Rand
	nodes  []*node
	cut    topology.Tree
	now    time.Duration
	events agenda.Heap[event]
}

type node struct {
	net     *Network
	index   int
	router  *router.Router // nil while it is down
	delays  map[linkstate.ID]time.Duration
	members map[netip.Addr]bool
	wakeAt  time.Duration
}

// event is the arrival of a datagram, or with none a wake-up.
type event struct {
	from, to int32
	datagram []byte
}

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// ID returns the ID of a node's relay.
func ID(node int) linkstate.ID { return linkstate.ID(node + 1) }

// New starts every relay.
func New(g *topology.Graph, cfg Config) *Network {
	n := &Network{cfg: cfg, graph: g, random: rand.New(rand.NewPCG(cfg.Seed, 0)), cut: topology.Tree{}}
	if cfg.Longest == 0 {
		cfg.Longest = 10 * time.Millisecond
	}
	var costliest float64
	for _, cost := range g.Edges() {
		costliest = max(costliest, cost)
	}
	for i, gn := range g.Nodes {
		nd := &node{net: n, index: i, delays: map[linkstate.ID]time.Duration{}}
		for _, l := range gn.Links {
			nd.delays[ID(l.To)] = max(time.Duration(l.Cost/costliest*float64(cfg.Longest)), time.Microsecond)
		}
		n.nodes = append(n.nodes, nd)
	}
	for i := range n.nodes {
		n.Start(i)
	}
	return n
}

// Now returns the simulated time.
func (n *Network) Now() time.Time { return epoch.Add(n.now) }

// Start starts a relay afresh, with no members.
func (n *Network) Start(i int) {
	cfg := router.Config{Rules: n.cfg.Rules, Core: slices.Contains(n.cfg.Cores, i)}
	if rank := slices.Index(n.cfg.Managers, i); rank >= 0 {
		cfg.Manager = uint8(max(255-rank, 1))
	}
	for _, l := range n.graph.Nodes[i].Links {
		cfg.Neighbours = append(cfg.Neighbours, ID(l.To))
	}
	nd := n.nodes[i]
	nd.members, nd.router = map[netip.Addr]bool{}, router.New(n.Now(), ID(i), cfg, nd, n.random.Uint64())
	nd.schedule()
}

// Crash stops a relay, which tells nobody.
func (n *Network) Crash(i int) { n.nodes[i].router, n.nodes[i].members = nil, nil }

// Cut makes a link lose everything, or mends it.
func (n *Network) Cut(e topology.Edge, cut bool) { n.cut[e] = cut }

// Router returns a relay's router, or nil if it is down.
func (n *Network) Router(i int) *router.Router { return n.nodes[i].router }

// IsMember reports whether a relay has members of a group.
func (n *Network) IsMember(i int, group netip.Addr) bool { return n.nodes[i].members[group] }

// Join gives a relay that is up members of a group.
func (n *Network) Join(i int, group netip.Addr) {
	if nd := n.nodes[i]; nd.router != nil && nd.router.Join(n.Now(), group) {
		nd.members[group] = true
		nd.schedule()
	}
}

// Leave takes them away.
func (n *Network) Leave(i int, group netip.Addr) {
	if nd := n.nodes[i]; nd.router != nil {
		delete(nd.members, group)
		nd.router.Leave(n.Now(), group)
		nd.schedule()
	}
}

// Send sends a packet to a group from a relay, if that is up.
func (n *Network) Send(i int, group netip.Addr, payload []byte) {
	if nd := n.nodes[i]; nd.router != nil {
		nd.router.Originate(n.Now(), router.Packet{Group: netip.AddrPortFrom(group, 5004), Payload: payload})
		nd.schedule()
	}
}

// Tree returns the links by which the relays that are up are on a group's tree.
func (n *Network) Tree(group netip.Addr) topology.Tree {
	t := topology.Tree{}
	for i, nd := range n.nodes {
		if nd.router != nil {
			if parent := nd.router.Place(group).Parent; parent != 0 {
				t[topology.Between(i, int(parent)-1)] = true
			}
		}
	}
	return t
}

// TreeMessages returns the number of the multicast protocol's messages that the
// relays that are up have sent. One counts at each hop.
func (n *Network) TreeMessages() (total uint64) {
	for _, nd := range n.nodes {
		if nd.router != nil {
			total += nd.router.Stats().TreeMessages
		}
	}
	return total
}

// Run lets some time pass.
func (n *Network) Run(d time.Duration) {
	end := n.now + d
	for at, ok := n.events.Least(); ok && at <= end; at, ok = n.events.Least() {
		e, _ := n.events.Pop()
		nd := n.nodes[e.to]
		switch n.now = at; {
		case nd.router == nil:
			continue
		case e.datagram != nil:
			nd.router.Receive(n.Now(), ID(int(e.from)), e.datagram)
		case at == nd.wakeAt:
			nd.wakeAt = -1
			nd.router.Advance(n.Now())
		}
		nd.schedule()
	}
	n.now = end
}

func (nd *node) schedule() {
	n := nd.net
	if at := max(nd.router.Deadline().Sub(epoch), n.now); at < nd.wakeAt || nd.wakeAt <= n.now {
		nd.wakeAt = at
		n.events.Push(at, event{to: int32(nd.index)})
	}
}

func (nd *node) Send(to linkstate.ID, datagram []byte) {
	n, far, data := nd.net, int(to)-1, datagram[0] == router.DataType
	if data && n.Carried != nil {
		n.Carried(nd.index, far)
	}
	if n.cut[topology.Between(nd.index, far)] || !data && n.ControlLoss > 0 && n.random.Float64() < n.ControlLoss {
		return
	}
	delay := nd.delays[to]
	if n.Jitter != nil {
		delay += n.Jitter(nd.index, far)
	}
	n.events.Push(n.now+delay, event{int32(nd.index), int32(far), bytes.Clone(datagram)})
}

func (nd *node) Deliver(p *router.Packet, _ []byte) {
	if nd.members[p.Group.Addr()] && nd.net.Delivered != nil {
		nd.net.Delivered(nd.index, p)
	}
}

func (*node) LinkChanged(linkstate.ID, bool) {}

// Package network runs a relay at every node of a graph, and hosts that move among them, in simulated time.
package network

import (
	"cmp"
	"iter"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/attach"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/timing/timerheap"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// Config sets up a [Network].
type Config struct {
	// Network's Regions are the graph's, unless Flat is set. [RegionID] names them.
	router.Network
	Flat bool
	// Cores and Managers are the candidates; the first manager has the highest priority.
	Cores, Managers []int
	// Segments are sets of nodes, each linked to all the others, that share a LAN.
	Segments [][]int
	// Thresholds are those of links, both ways.
	Thresholds map[Edge]uint8
	// MaxHosts has the limits of the relays that do not have the default.
	MaxHosts map[int]int
	// Longest is the delay of the costliest link, 10 ms by default. The others' are in proportion.
	Longest time.Duration
	// LinkRate, if not 0, is how many bytes of data a link carries each way in a second. The rest queues.
	LinkRate int
	// LinkQueue, if not 0, is the longest that anything waits for such a link. Then more is dropped, and all but data waits too.
	LinkQueue time.Duration
	// LANReorder is that of every relay.
	LANReorder time.Duration
	Seed       uint64
}

// Network is a simulation. Nothing happens in it except during [Network.Run].
type Network struct {
	// Config is what relays are started and reloaded with.
	Config Config
	// ControlLoss is the share of all but data that links lose.
	ControlLoss float64
	// MediaLoss is the share of data that they lose, also those of hosts.
	MediaLoss float64
	// Jitter returns more delay for a datagram, if it is not nil.
	Jitter func(from, to int) time.Duration
	// Delivered, if not nil, is told of each packet that reaches the members on a relay's LAN.
	Delivered func(node int, p *router.Packet)
	// Carried, if not nil, is told of each data packet that is put on a link, and Signalled of each datagram of control messages.
	Carried, Signalled func(from, to int)

	graph     *Graph
	costliest float64
	random    *rand.Rand
	nodes     []*node
	hosts     int
	cut       map[Edge]bool
	notices   uint64 // packets of the relays' own, at each hop
	now       time.Duration
	events    timerheap.Heap[event]
	spare     [][]byte // the memory of datagrams that have arrived
}

// event is a call, or the arrival of a datagram, or with neither a wake-up.
type event struct {
	from, to int32
	datagram []byte
	call     func()
}

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// Port is that of all packets.
const Port = 5004

// ID returns the ID of a node's relay.
func ID(node int) linkstate.ID { return linkstate.ID(node + 1) }

// RegionID returns the ID of one of a graph's regions.
func RegionID(region int) linkstate.ID {
	if region == 0 {
		return linkstate.Whole
	}
	return 1<<30 + linkstate.ID(region)
}

// New starts every relay.
func New(g *Graph, cfg Config) *Network {
	if len(g.Regions) > 1 && !cfg.Flat {
		cfg.Regions = &linkstate.Regions{}
		for i, parent := range g.Regions[1:] {
			cfg.Regions.AddRegion(RegionID(i+1), RegionID(parent))
		}
		for i, n := range g.Nodes {
			cfg.Regions.AddRelay(ID(i), RegionID(n.Region))
		}
	}
	n := &Network{Config: cfg, graph: g, random: rand.New(rand.NewPCG(cfg.Seed, 0)), cut: map[Edge]bool{}}
	for _, gn := range g.Nodes {
		for _, l := range gn.Links {
			n.costliest = max(n.costliest, l.Cost)
		}
	}
	for i, gn := range g.Nodes {
		nd := &node{net: n, index: i}
		for _, l := range gn.Links {
			nd.links = append(nd.links, link{to: ID(l.To), delay: max(n.Delay(l.Cost), time.Microsecond)})
		}
		n.nodes = append(n.nodes, nd)
	}
	for _, i := range cfg.Cores {
		n.nodes[i].core = true
	}
	for i := range n.nodes {
		n.Start(i)
	}
	return n
}

// Delay returns that of a path with some cost.
func (n *Network) Delay(cost float64) time.Duration {
	return time.Duration(cost / n.costliest * float64(cmp.Or(n.Config.Longest, 10*time.Millisecond)))
}

// Now returns the simulated time.
func (n *Network) Now() time.Time { return epoch.Add(n.now) }

// Elapsed returns the simulated time since the start.
func (n *Network) Elapsed() time.Duration { return n.now }

// Start starts a relay afresh, with no members.
func (n *Network) Start(i int) {
	nd := n.nodes[i]
	nd.members, nd.server = map[netip.Addr]bool{}, attach.NewServer(n.Now(), ID(i), n.configOf(i), nd, n.random.Uint64())
	nd.schedule()
}

func (n *Network) configOf(i int) attach.Config {
	cfg := router.Config{Network: n.Config.Network, Core: n.nodes[i].core, Thresholds: map[linkstate.ID]uint8{}}
	if rank := slices.Index(n.Config.Managers, i); rank >= 0 {
		cfg.Manager = uint8(max(255-rank, 1))
	}
	for _, l := range n.graph.Nodes[i].Links {
		if threshold := n.Config.Thresholds[between(i, l.To)]; threshold > 0 {
			cfg.Thresholds[ID(l.To)] = threshold
		}
		if cfg.Neighbours = append(cfg.Neighbours, ID(l.To)); slices.ContainsFunc(n.Config.Segments, func(s []int) bool { return slices.Contains(s, i) && slices.Contains(s, l.To) }) {
			cfg.Segment = append(cfg.Segment, ID(l.To))
		}
	}
	return attach.Config{Config: cfg, MaxHosts: n.Config.MaxHosts[i], LANReorder: n.Config.LANReorder}
}

// Reload has a relay that is up take up the network's configuration.
func (n *Network) Reload(i int) {
	if nd := n.nodes[i]; nd.server != nil {
		nd.server.Configure(n.Now(), n.configOf(i))
		nd.schedule()
	}
}

// Crash stops a relay, which tells nobody.
func (n *Network) Crash(i int) { n.nodes[i].server, n.nodes[i].members = nil, nil }

// Cut makes a link lose everything, or mends it.
func (n *Network) Cut(e Edge, cut bool) {
	if n.cut[e] = true; !cut {
		delete(n.cut, e)
	}
}

// Router returns a relay's router, or nil if it is down.
func (n *Network) Router(i int) *router.Router {
	if s := n.nodes[i].server; s != nil {
		return s.Router
	}
	return nil
}

// Group returns the group that an address means at a relay.
func (n *Network) Group(i int, addr netip.Addr) routing.Group { return n.Config.GroupAt(ID(i), addr) }

// Place returns the place of a relay in a group. It is zero while the relay is down.
func (n *Network) Place(i int, addr netip.Addr) routing.Place {
	if r := n.Router(i); r != nil {
		return r.Place(n.Group(i, addr))
	}
	return routing.Place{}
}

// IsMember reports whether a relay's LAN has members of a group.
func (n *Network) IsMember(i int, group netip.Addr) bool { return n.nodes[i].members[group] }

// Join gives the LAN of a relay that is up members of a group.
func (n *Network) Join(i int, group netip.Addr) { n.nodes[i].setMembers(group, true) }

// Leave takes them away.
func (n *Network) Leave(i int, group netip.Addr) { n.nodes[i].setMembers(group, false) }

// Send sends a packet to a group from a relay's LAN, if the relay is up. Its time to live is 16.
func (n *Network) Send(i int, group netip.Addr, payload []byte) {
	if nd := n.nodes[i]; nd.server != nil {
		if nd.members[group] && n.Delivered != nil { // the LAN hears its own sender
			n.Delivered(i, &router.Packet{Group: n.Group(i, group), Port: Port, Payload: payload})
		}
		nd.server.FromLAN(n.Now(), netip.AddrPortFrom(group, Port), netip.AddrPort{}, 16, 0, payload)
		nd.schedule()
	}
}

// Tree gives the links by which the relays that are up are on a group's tree.
func (n *Network) Tree(group netip.Addr) iter.Seq[Edge] {
	return func(yield func(Edge) bool) {
		for i := range n.nodes {
			if parent := n.Place(i, group).Parent; parent != 0 && !yield(between(i, int(parent)-1)) {
				return
			}
		}
	}
}

// Moving reports whether any relay is changing its place in a group.
func (n *Network) Moving(group netip.Addr) bool {
	return slices.ContainsFunc(n.nodes, func(nd *node) bool { return n.Place(nd.index, group).Moving })
}

// Sum adds a figure up over the relays that are up.
func (n *Network) Sum(figure func(router.Stats) uint64) (total uint64) {
	for _, s := range n.Stats() {
		total += figure(s)
	}
	return total
}

// Messages returns the number of messages about groups that the relays that are up have sent. One counts at each hop.
func (n *Network) Messages() uint64 {
	return n.notices + n.Sum(func(s router.Stats) uint64 { return s.Messages })
}

// Refreshes returns how many of those were CMMR's, and only kept state alive.
func (n *Network) Refreshes() uint64 {
	return n.Sum(func(s router.Stats) uint64 { return s.CMMR.Refreshes })
}

// MessagesButRefreshes returns the rest.
func (n *Network) MessagesButRefreshes() uint64 { return n.Messages() - n.Refreshes() }

// Stats gives those of each relay that is up.
func (n *Network) Stats() iter.Seq2[int, router.Stats] {
	return func(yield func(int, router.Stats) bool) {
		for i := range n.nodes {
			if r := n.Router(i); r != nil && !yield(i, r.Stats()) {
				return
			}
		}
	}
}

// Run lets some time pass.
func (n *Network) Run(d time.Duration) {
	end := n.now + d
	for at, ok := n.events.Least(); ok && at <= end; at, ok = n.events.Least() {
		e, _ := n.events.Pop()
		nd := n.nodes[e.to]
		switch n.now = at; {
		case e.call != nil:
			e.call()
		case nd.server == nil:
		case e.datagram != nil:
			nd.server.Receive(n.Now(), ID(int(e.from)), e.datagram)
			n.spare = append(n.spare, e.datagram)
			nd.schedule()
		case at == nd.wakeAt:
			nd.wakeAt = -1
			nd.server.Advance(n.Now())
			nd.schedule()
		}
	}
	n.now = end
}

// After calls a function once some time has passed.
func (n *Network) After(d time.Duration, call func()) { n.events.Push(n.now+d, event{call: call}) }

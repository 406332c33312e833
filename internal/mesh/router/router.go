// Package router is the core of a relay: it watches its neighbours, shares link
// state with them, runs the multicast protocols, and forwards packets along the
// trees that these build. It does no I/O and reads no clock. Package relay runs
// it over encrypted tunnels, and the simulator runs it over none.
//
// Its scenarios in simulated networks are with the protocols that they run, under transport.
package router

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/internal/timing/timerheap"
	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/dcm"
	"github.com/avsync/avsync/transport/dense"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// Output takes what a router sends. Its methods must not call the router, or keep the bytes.
type Output interface {
	// Send sends a datagram to a neighbour. It may be lost, repeated or reordered, but not forged.
	Send(to linkstate.ID, datagram []byte)
	// Deliver gives a packet to the local members of its group, if there are any.
	// datagram is its wire form.
	Deliver(p *Packet, datagram []byte)
	// CatchUp gives one to those that have just come from another relay. It may have been delivered before.
	CatchUp(p *Packet, datagram []byte)
	// LinkChanged says that a neighbour has come up or gone down.
	LinkChanged(to linkstate.ID, up bool)
}

// The first byte of a datagram says what it is.
const (
	helloType = iota + 1
	// ControlType starts a segment of a control channel, or an acknowledgement.
	ControlType
	// DataType starts the wire form of a [Packet] that has no DSCP. The next five are those of package repair.
	DataType = repair.PlainType
)

// The first byte of a message on a control channel says the same.
const (
	advertType = iota + 1
	routedType
	cmmrType // and the other protocols, in the order of Router.protocols
	denseType
	dcmType
)

// Router is one relay's core. Call [Router.Advance] at each [Router.Deadline].
// It is not safe for concurrent use.
type Router struct {
	self    linkstate.ID
	cfg     Config
	out     Output
	random  *rand.Rand
	started time.Time
	now     time.Time

	neighbours []*neighbour // in order of ID
	routes     *linkstate.Atlas
	advert     *linkstate.Advert
	advertAt   time.Time // when a new one is due, if one is
	summariser

	cmmr      *cmmr.Node
	dense     *dense.Node
	dcm       *dcm.Node
	protocols [3]routing.Protocol
	members   map[routing.Group]membership
	forwarder
	roaming
	refilling
	repairs repair.Links
	surveys map[uint32]*Survey

	helloAt, watchAt, retransmitAt time.Time
	carriedAt, reshapedAt          time.Time // when a packet last came or went, and the map last changed its shape
	flushed                        uint64    // the count of messages at the last flush
	buf                            []byte
	stats                          Stats
}

// New returns a router with no links up. The seed should differ from run to run.
func New(now time.Time, self linkstate.ID, cfg Config, out Output, seed uint64) *Router {
	r := &Router{
		self: self, out: out, random: rand.New(rand.NewPCG(seed, uint64(self))), started: now, now: now, helloAt: now,
		routes: linkstate.NewAtlas(self, cfg.Regions), members: map[routing.Group]membership{}, surveys: map[uint32]*Survey{},
		forwarder: newForwarder(), roaming: newRoaming(now),
		refilling: refilling{requests: map[flowKey][]request{}, debts: map[routing.Group]*debt{}},
	}
	r.advert = &linkstate.Advert{Origin: self, Seq: uint64(now.UnixMicro()), Boot: r.random.Uint64()}
	r.claims = make([]claim, len(r.routes.Levels())-1)
	r.cmmr = cmmr.NewNode(now, cmmr.Config{}, r.sender(cmmrType), (*treeForwarding)(r), r.routes, r.random)
	r.dense = dense.NewNode(dense.Config{}, r.sender(denseType), r.routes)
	r.dcm = dcm.NewNode(dcm.Config{}, r.sender(dcmType), r.routes)
	r.protocols = [...]routing.Protocol{r.cmmr, r.dense, r.dcm}
	r.Configure(now, cfg)
	return r
}

func (r *Router) sender(kind byte) routing.Send {
	return func(to linkstate.ID, message []byte) {
		if n := r.neighbour(to); n != nil && n.up {
			r.stats.Messages++
			n.channel.queue(kind, message)
		}
	}
}

// Configure changes the configuration. Links that stay, and the trees on them, are not disturbed.
func (r *Router) Configure(now time.Time, cfg Config) {
	r.now, r.cfg = now, cfg
	r.routes.SetRegions(cfg.Regions)
	r.cmmr.Configure(now, cmmr.Config{
		Published: func(group routing.Group) bool { return cfg.RoutingOf(group.Addr) == routing.CMMR1998 },
		Core:      cfg.Core, MaxGroups: cfg.maxGroups(), Relocation: cfg.Relocation,
	})
	r.dense.Configure(now, dense.Config{SessionEnd: cfg.SessionEnd, MaxFlows: cfg.maxGroups(), Segment: cfg.Segment, Upkeep: cfg.Upkeep})
	r.dcm.Configure(now, dcm.Config{Used: cfg.Uses(routing.DCM), MaxGroups: cfg.maxGroups()})
	for _, n := range r.neighbours {
		if !slices.Contains(cfg.Neighbours, n.id) {
			r.reset(n)
			r.sendHello(n) // so that it need not wait to find out
		}
	}
	r.neighbours = slices.DeleteFunc(r.neighbours, func(n *neighbour) bool { return !slices.Contains(cfg.Neighbours, n.id) })
	for _, id := range cfg.Neighbours {
		if i, found := r.search(id); !found && id != r.self && len(r.neighbours) < linkstate.MaxLinks {
			link := r.repairs.Open(now, func(message []byte) { r.out.Send(id, message) })
			r.neighbours = slices.Insert(r.neighbours, i, &neighbour{id: id, ours: uint64(now.UnixMicro()), repair: link})
		}
	}
	r.advertise()
	r.reviewMembers()
	tend(r.services, func(*service) bool { return true }, r.tendService)
	r.flush()
}

// OpenLink returns the near end of a link to a host. It shares the router's history, and its timers.
func (r *Router) OpenLink(now time.Time, send func(message []byte)) *repair.Link {
	return r.repairs.Open(now, send)
}

func (r *Router) search(id linkstate.ID) (int, bool) {
	return slices.BinarySearchFunc(r.neighbours, id, func(n *neighbour, id linkstate.ID) int { return cmp.Compare(n.id, id) })
}

func (r *Router) neighbour(id linkstate.ID) *neighbour {
	if i, found := r.search(id); found {
		return r.neighbours[i]
	}
	return nil
}

// Receive takes a datagram from a neighbour, and may change its bytes.
func (r *Router) Receive(now time.Time, from linkstate.ID, datagram []byte) {
	r.now = now
	ok := false
	switch n := r.neighbour(from); {
	case n == nil || len(datagram) == 0:
	case repair.IsPacket(datagram[0]):
		ok = r.receiveData(n, datagram, false)
	case repair.Owns(datagram):
		var repaired bool
		if datagram, repaired, ok = n.repair.Receive(now, datagram); datagram != nil {
			ok = r.receiveData(n, datagram, repaired)
		}
	case datagram[0] == helloType:
		ok = r.receiveHello(n, datagram[1:])
		r.flush()
	case datagram[0] == ControlType:
		ok = r.receiveControl(n, datagram[1:])
		r.flush()
	default:
		ok = true // from a later version
	}
	if !ok {
		r.stats.Dropped.Malformed++
	}
}

// receiveMessage takes a message from a neighbour's control channel.
func (r *Router) receiveMessage(from *neighbour, message []byte) {
	var err error
	switch kind := message[0]; kind {
	case advertType:
		err = r.receiveAdvert(from, message[1:])
	case routedType:
		err = r.receiveRouted(message[1:])
	case cmmrType, denseType, dcmType:
		err = r.protocols[kind-cmmrType].Receive(r.now, from.id, message[1:])
	}
	if err != nil {
		r.stats.Dropped.Malformed++
	}
}

// Deadline returns when [Router.Advance] next has work. Any call can bring it forward.
func (r *Router) Deadline() time.Time {
	at := timerheap.Earliest(timerheap.Earliest(r.helloAt, r.retransmitAt), timerheap.Earliest(r.advertAt, r.summariseAt))
	at = timerheap.Earliest(timerheap.Earliest(at, r.roamingAt()), timerheap.Earliest(r.watchAt, r.repairs.Deadline()))
	for _, p := range r.protocols {
		at = timerheap.Earliest(at, p.Deadline())
	}
	return at
}

// Advance does what is due by now.
func (r *Router) Advance(now time.Time) {
	r.now = now
	due := func(at time.Time) bool { return !at.IsZero() && !now.Before(at) }
	if due(r.helloAt) {
		r.greet()
		r.sweep()
		r.expireRefills()
	}
	if due(r.watchAt) {
		r.challenge()
	}
	r.repairs.Advance(now)
	if due(r.roamingAt()) {
		r.tendRoaming()
	}
	if due(r.advertAt) {
		r.advertise()
	}
	if due(r.summariseAt) {
		r.summarise()
	}
	for _, p := range r.protocols {
		p.Advance(now)
	}
	r.flush()
}

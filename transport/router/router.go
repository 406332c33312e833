// Package router is the core of a relay: it watches its neighbours, shares link
// state with them, runs the multicast protocol, and forwards packets along the
// trees that this builds. It does no I/O and reads no clock. Package relay runs
// it over encrypted tunnels, and the simulator runs it over none.
package router

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/agenda"
	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/linkstate"
)

// DefaultMaxGroups is the default of [Config.MaxGroups].
const DefaultMaxGroups = 16384

// Config is what can be changed while a router runs.
type Config struct {
	// Neighbours are the relays that it has links to.
	Neighbours []linkstate.ID
	// Rules are cmmr.Nearest by default.
	Rules cmmr.Rules
	// Core makes it a candidate core, and Manager above 0 a candidate manager with that priority.
	Core    bool
	Manager uint8
	// MaxGroups is as in [cmmr.Config].
	MaxGroups int
}

// Output takes what a router sends. Its methods must not call the router, or keep the bytes.
type Output interface {
	// Send sends a datagram to a neighbour. It may be lost, repeated or reordered, but not forged.
	Send(to linkstate.ID, datagram []byte)
	// Deliver gives a packet to the local members of its group, if there are any.
	// datagram is its wire form.
	Deliver(p *Packet, datagram []byte)
	// LinkChanged says that a neighbour has come up or gone down.
	LinkChanged(to linkstate.ID, up bool)
}

// The first byte of a datagram says what it is.
const (
	helloType = iota + 1
	controlType
	// DataType starts the wire form of a [Packet].
	DataType
)

// The first byte of a message on a control channel says the same.
const (
	advertType = iota + 1
	treeType
	surveyType
)

// Router is one relay's core. Call [Router.Advance] at each [Router.Deadline].
// It is not safe for concurrent use.
type Router struct {
	self   linkstate.ID
	cfg    Config
	out    Output
	random *rand.Rand
	epoch  time.Time
	now    time.Time

	neighbours []*neighbour // in order of ID
	routes     *linkstate.Map
	advert     *linkstate.Advert
	advertAt   time.Time // when a new one is due, if one is
	trees      *cmmr.Node
	forwarder
	surveys map[uint32]*Survey

	helloAt, retransmitAt time.Time
	buf                   []byte
	stats                 Stats
}

// New returns a router with no links up. The seed should differ from run to run.
func New(now time.Time, self linkstate.ID, cfg Config, out Output, seed uint64) *Router {
	r := &Router{
		self: self, out: out, random: rand.New(rand.NewPCG(seed, uint64(self))), epoch: now, now: now,
		routes: linkstate.NewMap(self), surveys: map[uint32]*Survey{}, forwarder: newForwarder(),
	}
	r.advert = &linkstate.Advert{Origin: self, Seq: uint64(now.UnixMicro()), Boot: r.random.Uint64()}
	r.trees = cmmr.NewNode(now, cmmr.Config{}, (*treeNetwork)(r), r.routes, r.random)
	r.helloAt = now
	r.Configure(now, cfg)
	return r
}

// Configure changes the configuration. Links that stay, and the trees on them, are not disturbed.
func (r *Router) Configure(now time.Time, cfg Config) {
	r.now, r.cfg = now, cfg
	r.trees.Configure(now, cmmr.Config{Rules: cmp.Or(cfg.Rules, cmmr.Nearest), Core: cfg.Core, MaxGroups: cmp.Or(cfg.MaxGroups, DefaultMaxGroups)})
	for _, n := range r.neighbours {
		if !slices.Contains(cfg.Neighbours, n.id) {
			r.reset(n)
			r.sendHello(n) // so that it need not wait to find out
		}
	}
	r.neighbours = slices.DeleteFunc(r.neighbours, func(n *neighbour) bool { return !slices.Contains(cfg.Neighbours, n.id) })
	for _, id := range cfg.Neighbours {
		if i, found := r.search(id); !found && id != r.self && len(r.neighbours) < linkstate.MaxLinks {
			r.neighbours = slices.Insert(r.neighbours, i, &neighbour{id: id, ours: uint64(now.UnixMicro())})
		}
	}
	r.advertise()
	r.flush()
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

// Join notes that a group has local members. It reports false if there is no room for it.
func (r *Router) Join(now time.Time, group netip.Addr) bool {
	r.now = now
	defer r.flush()
	return r.trees.Join(now, group)
}

// Leave notes that it has no more.
func (r *Router) Leave(now time.Time, group netip.Addr) {
	r.now = now
	r.trees.Leave(now, group)
	r.flush()
}

// Receive takes a datagram from a neighbour, and may change its bytes.
func (r *Router) Receive(now time.Time, from linkstate.ID, datagram []byte) {
	r.now = now
	ok := false
	switch n := r.neighbour(from); {
	case n == nil || len(datagram) == 0:
	case datagram[0] == DataType:
		ok = r.receiveData(from, datagram)
	case datagram[0] == helloType:
		ok = r.receiveHello(n, datagram[1:])
		r.flush()
	case datagram[0] == controlType:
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
	switch message[0] {
	case advertType:
		err = r.receiveAdvert(from, message)
	case treeType:
		err = r.trees.Receive(r.now, from.id, message[1:])
	case surveyType:
		err = r.receiveSurvey(message[1:])
	}
	if err != nil {
		r.stats.Dropped.Malformed++
	}
}

// Deadline returns when [Router.Advance] next has work. Any call can bring it forward.
func (r *Router) Deadline() time.Time {
	return agenda.Earliest(agenda.Earliest(r.helloAt, r.retransmitAt), agenda.Earliest(r.advertAt, r.trees.Deadline()))
}

// Advance does what is due by now.
func (r *Router) Advance(now time.Time) {
	r.now = now
	if !now.Before(r.helloAt) {
		r.greet()
		r.sweep()
	}
	if !r.advertAt.IsZero() && !now.Before(r.advertAt) {
		r.advertise()
	}
	r.trees.Advance(now)
	r.flush()
}

// treeNetwork is the router as the multicast protocol sees it.
type treeNetwork Router

func (t *treeNetwork) Send(to linkstate.ID, message []byte) {
	if n := (*Router)(t).neighbour(to); n != nil && n.up {
		t.stats.TreeMessages++
		n.channel.queue(treeType, message)
	}
}

func (t *treeNetwork) SetBranches(group netip.Addr, neighbours []linkstate.ID) {
	t.table[group] = append(t.table[group][:0], neighbours...)
	delete(t.exits, group)
	(*Router)(t).release(group, 0)
}

func (t *treeNetwork) Remove(group netip.Addr) { (*Router)(t).leaveTree(group) }

func (t *treeNetwork) SetTarget(group netip.Addr, target linkstate.ID) {
	(*Router)(t).release(group, target)
}

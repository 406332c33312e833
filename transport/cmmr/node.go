package cmmr

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/agenda"
	"github.com/avsync/avsync/transport/linkstate"
)

// Rules says how the manager chooses where a relay joins.
type Rules string

const (
	// Nearest uses measured distances to find the nearest point of the tree.
	Nearest Rules = "cmmr"
	// Published uses the en-route, co-interface and random rules of Liu 4.2.2.
	Published Rules = "cmmr-1998"
)

// Config sets up a [Node]. All the relays of a network must have the same Rules.
type Config struct {
	Rules Rules
	// Core makes the relay a candidate core.
	Core bool
	// MaxGroups bounds the groups that it is on the tree of, and that it sends to, each. As
	// manager it also bounds the whole network's trees, and its groups that have only senders, each.
	MaxGroups int
}

// Network is what a node needs of its relay. Its methods must not call the node.
type Network interface {
	// Send sends a copy of a message to a neighbour. Messages arrive, once and in
	// order, unless the neighbour is down or is then reported so.
	Send(to linkstate.ID, message []byte)
	// SetBranches says that the relay is on a group's tree, with these neighbours.
	// It must not keep the slice.
	SetBranches(group netip.Addr, neighbours []linkstate.ID)
	// Remove says that it is not.
	Remove(group netip.Addr)
	// SetTarget says where to send a group's packets while off its tree: toward a
	// relay, or nowhere if that is 0. It answers [Node.Sending].
	SetTarget(group netip.Addr, target linkstate.ID)
}

// Node is one relay's part in the protocol. Call [Node.Advance] at each [Node.Deadline].
type Node struct {
	cfg    Config
	net    Network
	routes *linkstate.Map
	self   linkstate.ID
	random *rand.Rand
	now    time.Time

	branches map[netip.Addr]*branch
	sources  map[netip.Addr]*source
	manager  manager
	election election

	timers   agenda.Agenda[netip.Addr]
	sweepAt  time.Time
	loopback []message // to ourselves, handled once the current one has been
	buf      []byte
	refused  uint64
}

const (
	// What is told to the manager is told again each refresh, and is forgotten
	// after it has been missed three times.
	refresh, lifetime = 10 * time.Second, 35 * time.Second
	// retry is the least wait for an answer. Round trips are added to it.
	retry = 300 * time.Millisecond
)

// NewNode returns a node that is on no tree.
func NewNode(now time.Time, cfg Config, net Network, routes *linkstate.Map, random *rand.Rand) *Node {
	return &Node{
		cfg: cfg, net: net, routes: routes, self: routes.Self(), random: random, now: now, sweepAt: now,
		branches: map[netip.Addr]*branch{}, sources: map[netip.Addr]*source{},
		manager:  manager{cores: map[linkstate.ID]time.Time{}, groups: map[netip.Addr]*listing{}, senders: map[netip.Addr][]lease{}},
		election: election{manager: routes.Self()},
	}
}

// Configure changes the configuration. Trees stay as they are.
func (n *Node) Configure(now time.Time, cfg Config) { n.cfg, n.sweepAt = cfg, now }

// Receive takes a message from a neighbour. Kinds that it does not know are ignored.
func (n *Node) Receive(now time.Time, from linkstate.ID, data []byte) error {
	m, err := parse(data)
	if err == nil {
		n.now = now
		n.handle(from, m)
		n.drain()
	}
	return err
}

func (n *Node) handle(from linkstate.ID, m message) {
	switch {
	case m.kind == join:
		n.onJoin(from, m)
	case m.kind < inquiry:
		n.onBranchMessage(from, m)
	case m.kind == inquiry && n.intercept(m):
	case m.to != n.self:
		n.forward(m)
	case m.kind == response && m.has(sendOnly), m.kind == bounce:
		n.onTarget(m)
	case m.kind == response:
		n.onResponse(m)
	case m.kind == verdict:
		n.onVerdict(m)
	case m.kind <= depart:
		n.manage(from, m)
	}
}

// drain handles the messages that we have sent to ourselves.
func (n *Node) drain() {
	for ; len(n.loopback) > 0; n.loopback = n.loopback[1:] {
		n.handle(0, n.loopback[0])
	}
	n.loopback = nil
}

// tell sends a message to a neighbour.
func (n *Node) tell(neighbour linkstate.ID, m message) {
	n.buf = m.append(n.buf[:0])
	n.net.Send(neighbour, n.buf)
}

// route sends a message to any relay. It is lost if there is no path.
func (n *Node) route(to linkstate.ID, m message) {
	if m.from, m.to, m.hops = n.self, to, MaxHops; to == n.self {
		n.loopback = append(n.loopback, m)
	} else {
		n.forward(m)
	}
}

func (n *Node) forward(m message) {
	if next, _, ok := n.routes.Path(m.to); ok && m.hops > 0 {
		m.hops--
		n.tell(next, m)
	}
}

// patience returns how long to wait for a relay's answer, after some tries that had none.
func (n *Node) patience(relay linkstate.ID, tries uint8) time.Duration {
	_, distance, _ := n.routes.Path(relay)
	return (retry + 3*distance) << min(tries, 3)
}

// jitter spreads a wait over its last quarter, so that relays do not fall into step.
func (n *Node) jitter(d time.Duration) time.Duration {
	return d - time.Duration(n.random.Int64N(int64(d/4)+1))
}

// timer is when some state of a group next needs attention. It is on the agenda
// once, except that an earlier time leaves a stale entry.
type timer struct{ due, queued time.Time }

func (n *Node) set(t *timer, group netip.Addr, wait time.Duration) {
	if t.due = n.now.Add(wait); t.queued.IsZero() || t.due.Before(t.queued) {
		t.queued = t.due
		n.timers.Add(t.due, group)
	}
}

// fires reports whether an entry of the agenda is the timer's, and its time has come.
func (n *Node) fires(t *timer, group netip.Addr, at time.Time) bool {
	if !t.queued.Equal(at) {
		return false
	}
	if t.queued = (time.Time{}); t.due.After(n.now) {
		n.set(t, group, t.due.Sub(n.now))
		return false
	}
	return true
}

// Deadline returns when [Node.Advance] next has work.
func (n *Node) Deadline() time.Time {
	return agenda.Earliest(agenda.Earliest(n.timers.Next(), n.sweepAt), n.election.due)
}

// Advance does what is due by now.
func (n *Node) Advance(now time.Time) {
	n.now = now
	if !n.election.due.IsZero() && !now.Before(n.election.due) {
		n.elect()
	}
	if !now.Before(n.sweepAt) {
		n.sweepAt = now.Add(n.jitter(refresh))
		n.registerCore()
		n.manager.age(now)
	}
	for group, at, ok := n.timers.Take(now); ok; group, at, ok = n.timers.Take(now) {
		if b := n.branches[group]; b != nil && n.fires(&b.timer, group, at) {
			n.expire(group, b)
		}
		if s := n.sources[group]; s != nil && n.fires(&s.timer, group, at) {
			n.expireSource(group, s)
		}
	}
	n.drain()
}

// sorted returns a map's groups in order, so that a simulation is repeatable.
func sorted[T *branch | *source | *listing](m map[netip.Addr]T) []netip.Addr {
	return slices.SortedFunc(maps.Keys(m), netip.Addr.Compare)
}

// Stats describes a node.
type Stats struct {
	Manager linkstate.ID
	// The groups that it has a branch of, sends to from off the tree, and lists as manager or backup.
	Branches, Sources, Listed int
	// Cores is the size of its core-set.
	Cores int
	// Refused counts what was turned away for Config.MaxGroups.
	Refused uint64
}

// Stats returns the node's state in figures.
func (n *Node) Stats() Stats {
	return Stats{n.election.manager, len(n.branches), len(n.sources), len(n.manager.groups) + len(n.manager.senders), len(n.manager.cores), n.refused}
}

// Place is a relay's place in a group.
type Place struct {
	OnTree, Member bool
	// Parent is 0 for the root, and off the tree.
	Parent linkstate.ID
	// Target is where it sends from off the tree, or 0.
	Target linkstate.ID
}

// Place returns the relay's place in a group.
func (n *Node) Place(group netip.Addr) (p Place) {
	if b := n.branches[group]; b != nil {
		if p.Member, p.OnTree = b.member, b.phase == onTree; p.OnTree {
			p.Parent = b.parent
		}
	}
	if s := n.sources[group]; s != nil && !p.OnTree {
		p.Target = s.target
	}
	return p
}

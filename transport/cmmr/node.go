package cmmr

import (
	"math/rand/v2"
	"time"

	"github.com/avsync/avsync/internal/timing/ratelimit"
	"github.com/avsync/avsync/internal/timing/timerheap"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// Forwarding is told of the trees. Its methods must not call the node.
type Forwarding interface {
	// SetBranches says that the relay is on a group's tree, with these neighbours. While a branch moves they
	// form a loop, so copies of a packet must be dropped. It must not keep the slice.
	SetBranches(group routing.Group, neighbours []linkstate.ID)
	// Remove says that it is not.
	Remove(group routing.Group)
	// SetTarget says where to send a group's packets while off its tree: toward a
	// relay, or nowhere if that is 0. It answers [Node.Sending].
	SetTarget(group routing.Group, target linkstate.ID)
	// Divert says that the relay's tree is about to end, and that packets should enter the next one, at a relay.
	// A target of 0 takes that back.
	Divert(group routing.Group, target linkstate.ID)
}

// Node is a [routing.Protocol].
type Node struct {
	cfg    Config
	send   routing.Send
	net    Forwarding
	routes *linkstate.Atlas
	self   linkstate.ID
	random *rand.Rand
	now    time.Time

	branches map[routing.Group]*branch
	sources  map[routing.Group]*source
	managers []*manager // one for each region that we are in, the smallest first
	settling routing.Settling

	timers     timerheap.Timers[routing.Group]
	sweepAt    time.Time
	sweepEvery time.Duration
	tending    ratelimit.Limiter
	loopback   []message // to ourselves, handled once the current one has been
	routine    bool      // so is what we are handling
	buf        []byte
	stats      Stats
}

// NewNode returns a node that is on no tree.
func NewNode(now time.Time, cfg Config, send routing.Send, net Forwarding, routes *linkstate.Atlas, random *rand.Rand) *Node {
	n := &Node{
		cfg: cfg, send: send, net: net, routes: routes, self: routes.Self(), random: random, now: now, sweepAt: now,
		branches: map[routing.Group]*branch{}, sources: map[routing.Group]*source{},
	}
	n.sweepEvery = n.jitter(refresh)
	for i, level := range routes.Levels() {
		if n.managers = append(n.managers, newManager(n, level)); i > 0 {
			n.managers[i-1].above = n.managers[i]
		}
	}
	return n
}

// Configure changes the configuration. Trees stay as they are.
func (n *Node) Configure(now time.Time, cfg Config) { n.cfg, n.sweepAt = cfg, now }

// Receive implements [routing.Protocol].
func (n *Node) Receive(now time.Time, from linkstate.ID, data []byte) error {
	m, err := parse(data)
	if regions, span := n.routes.Regions(), m.group.Span(); err == nil && regions.Holds(span, n.self) && regions.Holds(span, from) {
		n.now = now
		n.handle(from, m)
		n.drain()
	}
	return err
}

func (n *Node) handle(from linkstate.ID, m message) {
	n.routine = m.has(routine)
	defer func() { n.routine = false }()
	switch m.kind {
	case join:
		n.onJoin(from, m)
	case accept, flush, prune, handover, migrate:
		n.onBranchMessage(from, m)
	default: // of a later version too
		n.onRouted(from, m)
	}
}

// onRouted passes a message on toward the relay or manager that it is for, or handles it if that is us.
func (n *Node) onRouted(from linkstate.ID, m message) {
	if m.kind == inquiry && n.intercept(m) {
		return
	}
	if n.resolve(m.to) != n.self {
		n.forward(m)
		return
	}
	switch m.kind {
	case inquiry, register, report, depart:
		n.managerAt(m.to).take(from, m)
	case verdict:
		if m.to == n.self {
			n.onVerdict(m)
		} else {
			n.managerAt(m.to).onVerdict(m)
		}
	case response:
		if m.has(sendOnly) {
			n.onTarget(m)
		} else {
			n.onResponse(m)
		}
	case bounce:
		n.onTarget(m)
	case shortcut, found, supersede:
		n.onAdvice(m)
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
	if m.has(routine) {
		n.stats.Refreshes++
	} else if m.kind == inquiry || m.kind == response || m.kind == join {
		n.stats.Joining++
	}
	n.buf = m.append(n.buf[:0])
	n.send(neighbour, n.buf)
}

// resolve returns where a message is bound. One to a region is for its manager, and each relay on the way knows a little more of who that is.
func (n *Node) resolve(to linkstate.ID) linkstate.ID {
	return n.routes.Descend(to, (*linkstate.Map).Leader)
}

// route sends a message to any relay, or to a region's manager. It is lost if there is no path.
func (n *Node) route(to linkstate.ID, m message) {
	m.from, m.to, m.hops, m.flags = n.self, to, routing.MaxHops, m.flags|routine.when(n.routine)
	n.forward(m)
}

func (n *Node) forward(m message) {
	if m.hops == 0 {
		return
	}
	m.hops--
	if to := n.resolve(m.to); to == n.self {
		n.loopback = append(n.loopback, m)
	} else if next, _, _ := n.routes.Path(to); next != 0 {
		n.tell(next, m)
	}
}

// Deadline implements [routing.Protocol].
func (n *Node) Deadline() time.Time {
	return timerheap.Earliest(timerheap.Earliest(n.timers.Next(), n.sweepAt), n.settling.Deadline())
}

// Advance implements [routing.Protocol].
func (n *Node) Advance(now time.Time) {
	if n.now = now; n.settling.Take(now) {
		n.elect()
	}
	if !now.Before(n.sweepAt) {
		n.sweepAt, n.routine = now.Add(n.sweepEvery), true
		n.registerCore()
		for _, m := range n.managers {
			m.age()
		}
		n.routine = false
	}
	for group, at, ok := n.timers.Take(now); ok; group, at, ok = n.timers.Take(now) {
		if b := n.branches[group]; b != nil && n.fires(&b.timer, group, at) {
			n.expire(group, b)
		}
		if b := n.branches[group]; b != nil && b.move != nil && n.fires(&b.move.timer, group, at) {
			n.expireMove(group, b)
		}
		if s := n.sources[group]; s != nil && n.fires(&s.timer, group, at) {
			n.expireSource(group, s)
		}
		for _, m := range n.managers {
			m.expire(group, at)
		}
	}
	n.drain()
}

// Stats describes a node.
type Stats struct {
	// Manager is that of the relay's own region, or the subregion that has it.
	Manager linkstate.ID
	// The groups that it has a branch of, sends to from off the tree, and lists as manager or backup.
	Branches, Sources, Listed int
	// Cores is the size of its core-set.
	Cores int
	// Refused counts what was turned away for Config.MaxGroups.
	Refused uint64
	// Refreshes counts the messages that it has sent or passed on only to keep state alive.
	Refreshes uint64
	// Joining counts its inquiries, responses and joins, which are all that Liu counts.
	Joining uint64
	// The branches that it has had straightened as manager, and the trees that it has had moved.
	Straightened, Migrations uint64
}

// Stats returns the node's state in figures.
func (n *Node) Stats() Stats {
	s := n.stats
	s.Manager, s.Branches, s.Sources, s.Cores = n.managers[0].leader.id, len(n.branches), len(n.sources), len(n.managers[0].cores)
	for _, m := range n.managers {
		s.Listed += len(m.groups) + len(m.senders)
	}
	return s
}

// Place implements [routing.Protocol].
func (n *Node) Place(group routing.Group) (p routing.Place) {
	if b := n.branches[group]; b != nil {
		if p.Member, p.OnTree, p.Moving = b.member, b.phase == onTree, b.move != nil; p.OnTree {
			p.Parent = b.parent.id
		}
	}
	if s := n.sources[group]; s != nil && !p.OnTree {
		p.Target = s.target
	}
	return p
}

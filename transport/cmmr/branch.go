package cmmr

import (
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
)

// This file grows a relay's branch of a group's tree.

type phase uint8

const (
	idle      phase = iota // about to inquire
	inquiring              // waiting for a response
	joining                // waiting to be accepted
	onTree
)

// branch is a relay's state for a group that it, or a relay beyond it, wants.
type branch struct {
	phase  phase
	member bool
	tries  uint8 // that have failed in a row
	// parent is 0 for the root. It and the children are bound to us by the nonce of
	// their join, so that a message about an earlier branch changes nothing.
	parent   linkstate.ID
	nonce    uint32
	children []child // they are accepted once we are
	tree     treeID
	timer

	listed  bool // the manager is told that we are on the tree
	offered bool // our last report said that we would leave
	pruned  bool // we have lost a member or a child

	// A proxy stays for the inquirers that it has yet to answer, and then lingers for their joins.
	inquirers []linkstate.ID
	linger    time.Time
}

type child struct {
	id    linkstate.ID
	nonce uint32
}

// open returns a group's branch, which is new if need be, or nil if there is no room.
func (n *Node) open(group netip.Addr) *branch {
	b := n.branches[group]
	if b == nil {
		if len(n.branches) >= n.cfg.MaxGroups {
			n.refused++
			return nil
		}
		b = &branch{}
		n.branches[group] = b
	}
	return b
}

// Join notes that the relay has members of a group. It reports false if there is no room.
func (n *Node) Join(now time.Time, group netip.Addr) bool {
	n.now = now
	b := n.open(group)
	if b == nil {
		return false
	}
	if b.member = true; b.phase == idle {
		n.inquire(group, b)
	}
	n.drain()
	return true
}

func (n *Node) inquire(group netip.Addr, b *branch) {
	b.phase, b.listed = inquiring, n.cfg.Core
	n.set(&b.timer, group, n.patience(n.election.manager, b.tries))
	n.route(n.election.manager, message{kind: inquiry, group: group, flags: fromCore.when(n.cfg.Core)})
}

// intercept applies the published rules to an inquiry that passes, and reports whether it stops here.
func (n *Node) intercept(m message) bool {
	if n.cfg.Rules != Published || m.from == n.self {
		return false
	}
	b := n.branches[m.group]
	if b != nil && b.phase == onTree { // the tree grows by itself
		n.route(m.from, message{kind: response, group: m.group, relay: n.self, tree: b.tree, flags: m.flags & sendOnly})
		return true
	}
	if !n.cfg.Core || m.has(fromCore|sendOnly) || m.to == n.self {
		return false
	}
	if b = n.open(m.group); b == nil {
		return false
	}
	// The en-route rule: we join in the inquirer's place, and then it joins us.
	if !slices.Contains(b.inquirers, m.from) {
		b.inquirers = append(b.inquirers, m.from)
	}
	if b.phase == idle {
		n.inquire(m.group, b)
	}
	return true
}

func (n *Node) onResponse(m message) {
	if b := n.branches[m.group]; b != nil && b.phase == inquiring {
		m.hops = MaxHops
		n.extend(0, b, m)
	}
}

func (n *Node) onJoin(from linkstate.ID, m message) {
	b := n.open(m.group)
	if b == nil || b.phase >= joining && from == b.parent { // two joins have met head on
		n.tell(from, message{kind: flush, group: m.group, nonce: m.nonce})
		return
	}
	b.children = append(slices.DeleteFunc(b.children, func(c child) bool { return c.id == from }), child{from, m.nonce})
	switch b.phase {
	case onTree:
		n.tell(from, message{kind: accept, group: m.group, nonce: m.nonce, tree: b.tree})
		n.install(m.group, b)
		n.settle(m.group, b)
	case idle, inquiring:
		n.extend(from, b, m)
	}
}

// extend sends a join on toward the relay that a response or a child's join names.
func (n *Node) extend(from linkstate.ID, b *branch, m message) {
	next, _, ok := n.routes.Path(m.relay)
	switch {
	case m.relay == n.self && m.has(create):
		b.parent = 0
		n.attach(m.group, b, treeID(n.now.UnixMicro())<<10|treeID(n.random.Uint32N(1<<10)))
	case m.relay == n.self: // the manager is out of date
		n.route(n.election.manager, message{kind: depart, group: m.group, relay: n.self, tree: m.tree})
		n.fail(m.group, b)
	case !ok || next == from || m.hops == 0:
		n.fail(m.group, b)
	default:
		tries := b.tries + 1
		if from != 0 {
			tries = 3 // the child gives up first
		}
		b.phase, b.parent, b.nonce = joining, next, n.random.Uint32()
		n.set(&b.timer, m.group, n.patience(m.relay, tries))
		n.tell(next, message{kind: join, flags: m.flags & create, hops: m.hops - 1, group: m.group, relay: m.relay, tree: m.tree, nonce: b.nonce})
	}
}

// attach puts the relay on a tree, and all that were waiting for it.
func (n *Node) attach(group netip.Addr, b *branch, tree treeID) {
	b.phase, b.tree, b.tries, b.pruned = onTree, tree, 0, false
	b.listed = b.listed || b.parent == 0 || n.cfg.Rules != Published
	for _, c := range b.children {
		n.tell(c.id, message{kind: accept, group: group, nonce: c.nonce, tree: tree})
	}
	for _, id := range b.inquirers {
		n.route(id, message{kind: response, group: group, relay: n.self, tree: tree})
		b.linger = n.now.Add(max(n.patience(id, 1), b.linger.Sub(n.now)))
	}
	b.inquirers = nil
	delete(n.sources, group)
	n.install(group, b)
	n.report(group, b)
}

// install tells forwarding of the branch.
func (n *Node) install(group netip.Addr, b *branch) {
	neighbours := make([]linkstate.ID, 0, 8)
	if b.parent != 0 {
		neighbours = append(neighbours, b.parent)
	}
	for _, c := range b.children {
		neighbours = append(neighbours, c.id)
	}
	n.net.SetBranches(group, neighbours)
}

// onBranchMessage takes a message about a branch that exists.
func (n *Node) onBranchMessage(from linkstate.ID, m message) {
	b := n.branches[m.group]
	switch {
	case b == nil:
	case m.kind == prune:
		n.dropChild(m.group, b, func(c child) bool { return c == child{from, m.nonce} })
	case b.phase < joining || from != b.parent || m.nonce != b.nonce:
	case m.kind == accept && b.phase == joining:
		n.attach(m.group, b, m.tree)
	case m.kind == flush:
		n.fail(m.group, b)
	case m.kind == handover && b.phase == onTree:
		b.parent, b.listed, b.pruned = 0, true, true
		n.install(m.group, b)
		n.report(m.group, b)
	}
}

// expire acts on a branch's timer.
func (n *Node) expire(group netip.Addr, b *branch) {
	switch b.phase {
	case idle:
		n.inquire(group, b)
	case inquiring:
		b.tries = min(b.tries+1, maxTries)
		n.inquire(group, b)
	case joining:
		n.fail(group, b)
	case onTree:
		if n.settle(group, b); n.branches[group] == b && !b.due.After(n.now) {
			n.report(group, b)
		}
	}
}

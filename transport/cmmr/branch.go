package cmmr

import (
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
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
	// parent is zero for the root.
	parent   link
	children []link // they are accepted once we are
	label
	narrow bool  // of the join that we wait on
	move   *move // nil unless it is moving
	timer

	listed  bool // the manager is told that we are on the tree
	offered bool // our last report said that we would leave
	pruned  bool // we have lost a member or a child

	// A proxy stays for the inquirers that it has yet to answer, and then lingers for their joins.
	inquirers []linkstate.ID
	linger    time.Time
}

// link is a parent or a child. It is bound to us by the nonce of the join, so that
// a message about an earlier branch changes nothing.
type link struct {
	id    linkstate.ID
	nonce uint32
	tree  treeID // that a child was accepted on
}

// open returns a group's branch, which is new if need be, or nil if there is no room.
func (n *Node) open(group routing.Group) *branch {
	b := n.branches[group]
	if b == nil {
		if len(n.branches) >= n.cfg.MaxGroups {
			n.stats.Refused++
			return nil
		}
		b = &branch{}
		n.branches[group] = b
	}
	return b
}

// Join implements [routing.Protocol].
func (n *Node) Join(now time.Time, group routing.Group) bool { return n.JoinAt(now, group, 0) }

// JoinAt is Join for a member that has come from another relay, which is taken to be still on the tree:
// its residual membership (Liu 6.2). The join goes straight there, and the manager is asked only if that fails.
func (n *Node) JoinAt(now time.Time, group routing.Group, previous linkstate.ID) bool {
	n.now = now
	b := n.open(group)
	if b == nil {
		return false
	}
	was := b.member
	switch b.member = true; {
	case b.phase == idle && previous != n.self && n.routes.Reaches(previous) && n.routes.Regions().Holds(group.Span(), previous):
		b.listed = n.cfg.Core
		n.extend(0, b, message{group: group, relay: previous, hops: routing.MaxHops})
	case b.phase == idle:
		n.inquire(group, b)
	case b.phase == onTree && !was && b.superseded():
		n.reroute(0, b, message{group: group, relay: b.move.successor, label: label{tree: b.tree - 1}, hops: routing.MaxHops})
	case b.phase == onTree && !was && n.mapped(group):
		n.report(group, b)
	}
	n.drain()
	return true
}

func (n *Node) inquire(group routing.Group, b *branch) {
	b.phase, b.listed = inquiring, n.cfg.Core
	n.set(&b.timer, group, n.patience(n.manager(), b.tries))
	n.route(n.manager(), message{kind: inquiry, group: group, flags: fromCore.when(n.cfg.Core)})
}

// intercept applies the published rules to an inquiry that passes, and reports whether it stops here.
func (n *Node) intercept(m message) bool {
	if !n.published(m.group) || m.from == n.self || m.has(descending) {
		return false
	}
	b := n.branches[m.group]
	if b != nil && b.phase == onTree { // the tree grows by itself
		n.route(m.from, message{kind: response, group: m.group, relay: n.self, label: label{tree: b.tree}, flags: m.flags & sendOnly})
		return true
	}
	if !n.cfg.Core || m.has(fromCore|sendOnly) || n.resolve(m.to) == n.self || !n.routes.Reaches(m.from) {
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
		m.hops = routing.MaxHops
		n.extend(0, b, m)
	}
}

func (n *Node) onJoin(from linkstate.ID, m message) {
	b, c := n.open(m.group), link{id: from, nonce: m.nonce}
	switch {
	case b != nil && b.phase == onTree && m.tree.replaces(b.tree): // it takes us along to the new tree
		b.moving().waiting = append(slices.DeleteFunc(b.moving().waiting, c.sameRelay), c)
		n.reroute(from, b, m)
	case b == nil || b.phase >= joining && from == b.parent.id: // two joins have met head on
		n.tell(from, message{kind: flush, group: m.group, nonce: m.nonce})
	case b.phase == onTree:
		n.admit(m.group, b, c)
		n.install(m.group, b)
		n.settle(m.group, b)
	default:
		if b.children = append(slices.DeleteFunc(b.children, c.sameRelay), c); b.phase != joining {
			n.extend(from, b, m)
		}
	}
}

func (l link) sameRelay(o link) bool { return l.id == o.id }

// admit accepts a child.
func (n *Node) admit(group routing.Group, b *branch, c link) {
	c.tree = b.tree
	b.children = append(slices.DeleteFunc(b.children, c.sameRelay), c)
	if n.tell(c.id, message{kind: accept, group: group, nonce: c.nonce, label: b.label}); b.superseded() {
		n.tell(c.id, message{kind: migrate, group: group, relay: b.move.successor, label: label{tree: b.tree - 1}})
	}
}

// extend sends a join on toward the relay that a response or a child's join names.
func (n *Node) extend(from linkstate.ID, b *branch, m message) {
	next, _, _ := n.routes.Path(m.relay)
	switch {
	case m.relay == n.self && m.has(create):
		b.parent = link{}
		n.attach(m.group, b, label{tree: treeID(n.now.UnixMicro())<<10 | treeID(n.random.Uint32N(1<<10))})
	case m.relay == n.self: // the manager is out of date
		n.route(n.manager(), message{kind: depart, group: m.group, relay: n.self, label: label{tree: m.tree}})
		n.fail(m.group, b)
	case next == 0 || next == from || m.hops == 0:
		n.fail(m.group, b)
	default:
		tries := b.tries + 1
		if from != 0 {
			tries = 3 // the child gives up first
		}
		b.phase, b.parent, b.narrow = joining, link{id: next, nonce: n.random.Uint32()}, m.has(narrow)
		n.set(&b.timer, m.group, n.patience(m.relay, tries))
		n.tell(next, message{kind: join, flags: m.flags & (create | narrow), hops: m.hops - 1, group: m.group, relay: m.relay, label: label{tree: m.tree}, nonce: b.parent.nonce})
	}
}

// attach puts the relay on a tree, and all that were waiting for it.
func (n *Node) attach(group routing.Group, b *branch, place label) {
	b.phase, b.label, b.tries, b.pruned = onTree, place, 0, false
	b.listed = b.listed || b.parent.id == 0 || n.mapped(group)
	for _, c := range slices.Clone(b.children) {
		n.admit(group, b, c)
	}
	for _, id := range b.inquirers {
		n.route(id, message{kind: response, group: group, relay: n.self, label: place})
		b.linger = n.now.Add(max(n.patience(id, 1), b.linger.Sub(n.now)))
	}
	b.inquirers = nil
	delete(n.sources, group)
	n.install(group, b)
	n.report(group, b)
}

// install tells forwarding of the branch.
func (n *Node) install(group routing.Group, b *branch) {
	neighbours := make([]linkstate.ID, 0, 8)
	add := func(links ...link) {
		for _, l := range links {
			if l.id != 0 && !slices.Contains(neighbours, l.id) {
				neighbours = append(neighbours, l.id)
			}
		}
	}
	add(b.parent)
	if add(b.children...); b.move != nil {
		add(b.move.former...)
	}
	n.net.SetBranches(group, neighbours)
}

// onBranchMessage takes a message about a branch that exists.
func (n *Node) onBranchMessage(from linkstate.ID, m message) {
	b := n.branches[m.group]
	switch {
	case b == nil:
	case m.kind == prune:
		n.dropChildren(m.group, b, func(c link) bool { return c.id == from && c.nonce == m.nonce })
	case m.kind == migrate && b.phase == onTree:
		n.onMigrate(b, m)
	case b.phase < joining || n.onMoveMessage(from, b, m) || from != b.parent.id || m.nonce != b.parent.nonce:
	case m.kind == accept && b.phase == joining && b.narrow:
		n.attach(m.group, b, label{m.tree, m.depth + 1})
	case m.kind == accept && b.phase == joining:
		n.attach(m.group, b, label{m.tree, m.depth + stride})
	case m.kind == flush:
		n.fail(m.group, b)
	case m.kind == handover && b.phase == onTree:
		if b.move != nil && b.move.next.tree == b.tree { // all the tree is under us now
			n.giveUp(m.group, b)
		}
		b.parent, b.listed, b.pruned = link{}, true, true
		n.install(m.group, b)
		n.report(m.group, b)
	}
}

// expire acts on a branch's timer.
func (n *Node) expire(group routing.Group, b *branch) {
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
			n.routine = true
			n.report(group, b)
			n.routine = false
		}
	}
}

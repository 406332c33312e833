package cmmr

import (
	"slices"
	"time"

	"github.com/avsync/avsync/internal/timing/timerheap"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// This file gives a relay that is on a tree another parent, to straighten its branch or to follow
// the core to a new tree. It keeps the old parent until what is under way has come by it, so nothing is lost.

// overlap is the least time that both parents are kept.
const overlap = time.Second

// label orders the relays of a group's trees. A relay's is above its parent's, and does not rise while it has children.
type label struct {
	tree  treeID
	depth uint64
}

// stride is how far a child's depth is from its parent's. It leaves room for the relays of a narrow join.
const stride = 1024

func (l label) below(o label) bool { return l.tree < o.tree || l.tree == o.tree && l.depth < o.depth }

// move is the state of a branch that is moving, or has just moved.
type move struct {
	next    link   // has been asked to be our parent; its tree is the one that we asked for
	waiting []link // have asked to be our children on that tree
	former  []link // were our parents
	// successor is set once we know that our tree is being replaced, to a relay of the new one.
	successor linkstate.ID
	target    linkstate.ID // of our join

	giveUpAt, letGoAt, divertAt, endAt time.Time
	timer
}

// moving returns a branch's move, which is new if need be.
func (b *branch) moving() *move {
	if b.move == nil {
		b.move = &move{}
	}
	return b.move
}

func (b *branch) superseded() bool { return b.move != nil && b.move.successor != 0 }

// pace sets the timer of a move, or ends one that has nothing left to do.
func (n *Node) pace(group routing.Group, b *branch) {
	mv := b.move
	if due := timerheap.Earliest(timerheap.Earliest(mv.giveUpAt, mv.letGoAt), timerheap.Earliest(mv.divertAt, mv.endAt)); due.IsZero() {
		b.move = nil
	} else {
		n.set(&mv.timer, group, due.Sub(n.now))
	}
}

// onAdvice takes the manager's word to move a branch or a tree.
func (n *Node) onAdvice(m message) {
	switch b := n.branches[m.group]; {
	case m.kind == found:
		n.found(m)
	case b == nil || b.phase != onTree:
	case m.kind == supersede:
		n.onMigrate(b, m)
	case b.move == nil && b.tree == m.tree && b.parent.id != 0:
		m.hops = routing.MaxHops
		n.reroute(0, b, m)
	}
}

// found makes us the root of a tree that replaces the group's present one. It lingers for the members' joins.
func (n *Node) found(m message) {
	b := n.open(m.group)
	if b == nil || b.phase == joining || b.phase == onTree && !m.tree.replaces(b.tree) {
		return
	}
	if b.linger = n.now.Add(3 * overlap); b.phase != onTree {
		b.parent = link{}
		n.attach(m.group, b, m.label)
		return
	}
	n.withdrawJoin(m.group, b.moving())
	n.adopt(m.group, b, link{}, m.label, n.self)
}

// onMigrate passes on the news that our tree is being replaced, and takes our members to the new one.
func (n *Node) onMigrate(b *branch, m message) {
	if !m.tree.replaces(b.tree) || b.superseded() {
		return
	}
	mv := b.moving()
	mv.successor, mv.divertAt, mv.endAt = m.relay, n.now.Add(overlap/2), n.now.Add(2*overlap+n.patience(m.relay, 1))
	n.pace(m.group, b)
	n.announce(m.group, b, m.tree, m.relay)
	switch method := n.cfg.Relocation.Migration; {
	case method == Simple, method == Independent && len(b.children) == 0:
		n.jump(m.group, b)
	case method == Independent && b.parent.id == 0:
		b.linger = mv.endAt
		fallthrough
	case method == Overlapping && b.member:
		m.hops = routing.MaxHops
		n.reroute(0, b, m)
	}
}

// announce tells the children that are on the old tree of the new one.
func (n *Node) announce(group routing.Group, b *branch, tree treeID, relay linkstate.ID) {
	for _, c := range b.children {
		if tree.replaces(c.tree) {
			n.tell(c.id, message{kind: migrate, group: group, relay: relay, label: label{tree: tree}})
		}
	}
}

// jump leaves a superseded tree first, and then joins the new one.
func (n *Node) jump(group routing.Group, b *branch) {
	m := message{group: group, relay: b.move.successor, label: label{tree: b.tree - 1}, hops: routing.MaxHops}
	if n.detach(group, b); b.member {
		n.extend(0, b, m)
	} else {
		delete(n.branches, group)
	}
}

// reroute sends a join toward a relay while we keep our parent.
func (n *Node) reroute(from linkstate.ID, b *branch, m message) {
	mv := b.moving()
	if mv.next.id != 0 && mv.next.tree == m.tree {
		return
	}
	n.withdrawJoin(m.group, mv)
	mv.next.tree = m.tree
	next, _, _ := n.routes.Path(m.relay)
	if next == 0 || next == from || m.hops == 0 || m.tree == b.tree && next == b.parent.id {
		n.giveUp(m.group, b)
		return
	}
	mv.next, mv.target, mv.giveUpAt = link{next, n.random.Uint32(), m.tree}, m.relay, n.now.Add(n.patience(m.relay, 2))
	n.tell(next, message{kind: join, flags: narrow.when(m.tree == b.tree), hops: m.hops - 1, group: m.group, relay: m.relay, label: label{tree: m.tree}, nonce: mv.next.nonce})
	n.pace(m.group, b)
}

func (n *Node) withdrawJoin(group routing.Group, mv *move) {
	if mv.next.id != 0 {
		n.tell(mv.next.id, message{kind: prune, group: group, nonce: mv.next.nonce})
	}
	mv.next, mv.giveUpAt = link{}, time.Time{}
}

// giveUp ends a join that has failed. A branch that was being straightened stays as it is. One
// that could not reach the new tree has nowhere to stay.
func (n *Node) giveUp(group routing.Group, b *branch) {
	if b.move.next.tree != b.tree {
		n.fail(group, b)
		return
	}
	n.withdrawJoin(group, b.move)
	n.pace(group, b)
}

// onMoveMessage takes a message from our next parent or a former one, and reports whether it was that.
func (n *Node) onMoveMessage(from linkstate.ID, b *branch, m message) bool {
	is := func(l link) bool { return l.id == from && l.nonce == m.nonce }
	switch mv := b.move; {
	case mv == nil:
		return false
	case is(mv.next) && m.kind == accept && m.tree <= mv.next.tree && (m.below(b.label) || len(b.children) == 0 && m.tree == b.tree):
		parent, place := mv.next, label{m.tree, m.depth + stride}
		if m.tree == b.tree && len(b.children) > 0 {
			place = b.label
		}
		mv.next, mv.giveUpAt = link{}, time.Time{}
		n.adopt(m.group, b, parent, place, mv.target)
	case is(mv.next):
		n.giveUp(m.group, b)
	case slices.ContainsFunc(mv.former, is):
		if m.kind == flush {
			mv.former = slices.DeleteFunc(mv.former, is)
			n.install(m.group, b)
		}
	default:
		return false
	}
	return true
}

// adopt takes a new parent, or none. If that is on a new tree, our children are to join it toward a relay.
func (n *Node) adopt(group routing.Group, b *branch, parent link, place label, toward linkstate.ID) {
	mv := b.move
	if b.parent.id != 0 {
		mv.former = append(mv.former, b.parent)
	}
	_, distance, _ := n.routes.Path(toward)
	mv.letGoAt = n.now.Add(overlap + 2*distance)
	if place.tree != b.tree {
		if mv.successor == 0 { // they have not heard from the old root
			n.announce(group, b, place.tree, toward)
		}
		n.net.Divert(group, 0)
		mv.successor, mv.divertAt, mv.endAt = 0, time.Time{}, mv.letGoAt.Add(overlap+n.patience(toward, 1))
	}
	b.parent, b.label, b.listed = parent, place, b.listed || parent.id == 0
	for _, c := range mv.waiting {
		n.admit(group, b, c)
	}
	mv.waiting = nil
	n.pace(group, b)
	n.install(group, b)
	n.report(group, b)
	n.settle(group, b)
}

// expireMove acts on a move's timer.
func (n *Node) expireMove(group routing.Group, b *branch) {
	mv := b.move
	due := func(t *time.Time) bool {
		if t.IsZero() || t.After(n.now) {
			return false
		}
		*t = time.Time{}
		return true
	}
	if due(&mv.divertAt) && mv.next.id == 0 {
		n.net.Divert(group, mv.successor)
	}
	if due(&mv.letGoAt) {
		n.letGo(group, mv)
		n.install(group, b)
	}
	switch ended := due(&mv.endAt); {
	case ended && b.superseded():
		n.fail(group, b)
	case due(&mv.giveUpAt):
		n.giveUp(group, b)
	default:
		n.pace(group, b)
		for _, c := range slices.Clone(b.children) {
			if ended && c.tree != b.tree { // it has missed the move
				n.tell(c.id, message{kind: flush, group: group, nonce: c.nonce})
				n.dropChildren(group, b, func(o link) bool { return o == c })
			}
		}
	}
}

func (n *Node) letGo(group routing.Group, mv *move) {
	for _, p := range mv.former {
		n.tell(p.id, message{kind: prune, group: group, nonce: p.nonce})
	}
	mv.former = nil
}

// abandonMove undoes what a branch that is going has of a move.
func (n *Node) abandonMove(group routing.Group, b *branch) {
	if mv := b.move; mv != nil {
		n.withdrawJoin(group, mv)
		n.letGo(group, mv)
		for _, c := range mv.waiting {
			n.tell(c.id, message{kind: flush, group: group, nonce: c.nonce})
		}
	}
}

package cmmr

import (
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// This file takes branches down: when they are no longer wanted, and when they break.

// Leave implements [routing.Protocol].
func (n *Node) Leave(now time.Time, group routing.Group) {
	if b := n.branches[group]; b != nil {
		n.now, b.member, b.pruned = now, false, true
		if n.settle(group, b); n.branches[group] == b && b.phase == onTree && !b.offered && n.mapped(group) {
			n.report(group, b)
		}
		n.drain()
	}
}

// LinkChanged implements [routing.Protocol].
func (n *Node) LinkChanged(now time.Time, id linkstate.ID, up bool) {
	if n.now = now; up {
		return
	}
	lost := link{id: id}.sameRelay
	for _, group := range routing.Sorted(n.branches) {
		b := n.branches[group]
		if b.move != nil {
			if b.move.former = slices.DeleteFunc(b.move.former, lost); lost(b.move.next) {
				n.giveUp(group, b)
			} else {
				n.install(group, b)
			}
		}
		if b.phase >= joining && lost(b.parent) {
			n.fail(group, b)
		} else {
			n.dropChildren(group, b, lost)
		}
	}
	n.drain()
}

func (n *Node) dropChildren(group routing.Group, b *branch, is func(link) bool) {
	if b.move != nil {
		b.move.waiting = slices.DeleteFunc(b.move.waiting, is)
	}
	if slices.ContainsFunc(b.children, is) {
		if b.children, b.pruned = slices.DeleteFunc(b.children, is), true; b.phase == onTree {
			n.install(group, b)
		}
		n.settle(group, b)
	}
}

// needed reports whether the branch ends here for a reason.
func (n *Node) needed(b *branch) bool {
	return b.member || len(b.inquirers) > 0 || n.now.Before(b.linger) || b.move != nil && b.move.next.id != 0
}

// isSpare reports whether the relay is a leaf of the tree for no reason. Under the
// published rules a root is only found so by pruning.
func (n *Node) isSpare(group routing.Group, b *branch) bool {
	if b.parent.id == 0 {
		return !n.needed(b) && len(b.children) == 1 && (b.pruned || !n.published(group))
	}
	return !n.needed(b) && len(b.children) == 0
}

// settle leaves a tree that has no use for the relay. A core or a root first asks the manager.
func (n *Node) settle(group routing.Group, b *branch) {
	switch {
	case b.superseded() && len(b.children) == 0 && b.move.next.id == 0:
		n.jump(group, b)
	case b.superseded():
	case b.phase == onTree && n.isSpare(group, b) && (b.parent.id == 0 || b.listed && n.cfg.Core):
		if !b.offered {
			n.report(group, b)
		}
	case !n.needed(b) && len(b.children) == 0:
		n.detach(group, b)
		delete(n.branches, group)
	}
}

// report tells the manager, if it lists us, that we are on the tree, and sets the timer.
func (n *Node) report(group routing.Group, b *branch) {
	wait := n.jitter(refresh)
	if b.offered = n.isSpare(group, b); b.listed && !b.superseded() {
		f := isRoot.when(b.parent.id == 0) | spare.when(b.offered)
		if f != 0 { // these are answered
			wait = n.patience(n.manager(), 1)
		}
		n.route(n.manager(), message{kind: report, group: group, relay: n.self, parent: b.parent.id, label: b.label, flags: f | hasMembers.when(b.member)})
	}
	n.setRefresh(group, b, wait)
}

func (n *Node) setRefresh(group routing.Group, b *branch, wait time.Duration) {
	if left := b.linger.Sub(n.now); left > 0 {
		wait = min(wait, left)
	}
	n.set(&b.timer, group, wait)
}

func (n *Node) onVerdict(m message) {
	b := n.branches[m.group]
	switch {
	case b == nil || b.phase != onTree || b.tree != m.tree || b.superseded():
	case m.has(dissolve):
		n.fail(m.group, b)
	case m.has(spare) && n.isSpare(m.group, b) && b.parent.id == 0:
		heir := b.children[0]
		n.tell(heir.id, message{kind: handover, group: m.group, nonce: heir.nonce})
		n.route(n.manager(), message{kind: depart, group: m.group, relay: n.self, label: label{tree: b.tree}})
		n.abandonMove(m.group, b)
		n.net.Remove(m.group)
		delete(n.branches, m.group)
	case m.has(spare) && n.isSpare(m.group, b):
		n.detach(m.group, b)
		delete(n.branches, m.group)
	default:
		b.offered = b.offered && n.isSpare(m.group, b)
		n.setRefresh(m.group, b, n.jitter(refresh))
	}
}

// detach gives up the parent and the children. A root ends the tree.
func (n *Node) detach(group routing.Group, b *branch) {
	if b.phase >= joining && b.parent.id != 0 {
		n.tell(b.parent.id, message{kind: prune, group: group, nonce: b.parent.nonce})
	}
	n.abandonMove(group, b)
	if b.phase == onTree {
		if n.net.Remove(group); b.listed {
			n.route(n.manager(), message{kind: depart, group: group, relay: n.self, label: label{tree: b.tree}, flags: isRoot.when(b.parent.id == 0)})
		}
	}
	for _, c := range b.children {
		n.tell(c.id, message{kind: flush, group: group, nonce: c.nonce})
	}
	*b = branch{member: b.member, tries: b.tries, timer: b.timer}
}

const maxTries = 20

// fail detaches a branch that has broken, or could not be made. A member tries
// again once the flush has had time to spread, and then less and less often.
func (n *Node) fail(group routing.Group, b *branch) {
	if n.detach(group, b); !b.member {
		delete(n.branches, group)
		return
	}
	b.tries = min(b.tries+1, maxTries)
	n.set(&b.timer, group, n.jitter(40*time.Millisecond<<(b.tries/3)))
}

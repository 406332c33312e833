package cmmr

import (
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
)

// This file takes branches down: when they are no longer wanted, and when they break.

// Leave notes that the relay has no more members of a group.
func (n *Node) Leave(now time.Time, group netip.Addr) {
	if b := n.branches[group]; b != nil {
		n.now, b.member, b.pruned = now, false, true
		n.settle(group, b)
		n.drain()
	}
}

// NeighbourDown notes that a neighbour has been lost, with any messages to or from it.
func (n *Node) NeighbourDown(now time.Time, id linkstate.ID) {
	n.now = now
	for _, group := range sorted(n.branches) {
		if b := n.branches[group]; b.phase >= joining && b.parent == id {
			n.fail(group, b)
		} else {
			n.dropChild(group, b, func(c child) bool { return c.id == id })
		}
	}
	n.drain()
}

func (n *Node) dropChild(group netip.Addr, b *branch, is func(child) bool) {
	if i := slices.IndexFunc(b.children, is); i >= 0 {
		if b.children, b.pruned = slices.Delete(b.children, i, i+1), true; b.phase == onTree {
			n.install(group, b)
		}
		n.settle(group, b)
	}
}

// needed reports whether the branch ends here for a reason.
func (n *Node) needed(b *branch) bool {
	return b.member || len(b.inquirers) > 0 || n.now.Before(b.linger)
}

// isSpare reports whether the relay is a leaf of the tree for no reason. Under the
// published rules a root is only found so by pruning.
func (n *Node) isSpare(b *branch) bool {
	if b.parent == 0 {
		return !n.needed(b) && len(b.children) == 1 && (b.pruned || n.cfg.Rules != Published)
	}
	return !n.needed(b) && len(b.children) == 0
}

// settle leaves a tree that has no use for the relay. A core or a root first asks the manager.
func (n *Node) settle(group netip.Addr, b *branch) {
	switch {
	case b.phase == onTree && n.isSpare(b) && (b.parent == 0 || b.listed && n.cfg.Core):
		if !b.offered {
			n.report(group, b)
		}
	case !n.needed(b) && len(b.children) == 0:
		n.detach(group, b)
		delete(n.branches, group)
	}
}

// report tells the manager, if it lists us, that we are on the tree, and sets the timer.
func (n *Node) report(group netip.Addr, b *branch) {
	wait := n.jitter(refresh)
	if b.offered = n.isSpare(b); b.listed {
		f := isRoot.when(b.parent == 0) | spare.when(b.offered)
		if f != 0 { // these are answered
			wait = n.patience(n.election.manager, 1)
		}
		n.route(n.election.manager, message{kind: report, group: group, relay: n.self, tree: b.tree, flags: f})
	}
	n.setRefresh(group, b, wait)
}

func (n *Node) setRefresh(group netip.Addr, b *branch, wait time.Duration) {
	if left := b.linger.Sub(n.now); left > 0 {
		wait = min(wait, left)
	}
	n.set(&b.timer, group, wait)
}

func (n *Node) onVerdict(m message) {
	b := n.branches[m.group]
	switch {
	case b == nil || b.phase != onTree || b.tree != m.tree:
	case m.has(dissolve):
		n.fail(m.group, b)
	case m.has(spare) && n.isSpare(b) && b.parent == 0:
		heir := b.children[0]
		n.tell(heir.id, message{kind: handover, group: m.group, nonce: heir.nonce})
		n.route(n.election.manager, message{kind: depart, group: m.group, relay: n.self, tree: b.tree})
		n.net.Remove(m.group)
		delete(n.branches, m.group)
	case m.has(spare) && n.isSpare(b):
		n.detach(m.group, b)
		delete(n.branches, m.group)
	default:
		b.offered = b.offered && n.isSpare(b)
		n.setRefresh(m.group, b, n.jitter(refresh))
	}
}

// detach gives up the parent and the children. A root ends the tree.
func (n *Node) detach(group netip.Addr, b *branch) {
	if b.phase >= joining && b.parent != 0 {
		n.tell(b.parent, message{kind: prune, group: group, nonce: b.nonce})
	}
	if b.phase == onTree {
		if n.net.Remove(group); b.listed {
			n.route(n.election.manager, message{kind: depart, group: group, relay: n.self, tree: b.tree, flags: isRoot.when(b.parent == 0)})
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
func (n *Node) fail(group netip.Addr, b *branch) {
	if n.detach(group, b); !b.member {
		delete(n.branches, group)
		return
	}
	b.tries = min(b.tries+1, maxTries)
	n.set(&b.timer, group, n.jitter(40*time.Millisecond<<(b.tries/3)))
}

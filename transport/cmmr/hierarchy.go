package cmmr

import "github.com/avsync/avsync/transport/routing"

// This file is a region's manager as the manager above sees it: one relay, which is on a tree
// while any of the region is (Liu 4.4). So what happens within the region goes no further (Chi 4.1).

// told is what the manager above has been told of a group.
type told struct {
	tree treeID // 0 for nothing
	// root is set if the region was said to have the root. That is said until it is answered.
	root, unanswered bool
	timer
}

// isTop reports whether there is nobody above to ask about a group. That is also so for
// the part of a split region that the rest of the network does not see.
func (m *manager) isTop(group routing.Group) bool {
	return m.level.Region() == group.Span() || !m.heard
}

// askAbove passes on an inquiry about a tree that the region has none of.
func (m *manager) askAbove(l *listing, msg message) {
	if !l.planned && len(l.relays) > 0 { // they are out of reach, and reporting them would bring the inquiry back
		l.outline = outline{ended: l.root != 0}
	}
	if msg.has(descending) { // the manager above is out of date
		m.withdraw(msg.group, l)
	}
	m.tellAbove(msg.group, l, false)
	msg.to, msg.flags = m.above.level.Region(), msg.flags&^descending
	m.forward(msg)
}

func (m *manager) tellAbove(group routing.Group, l *listing, again bool) {
	switch t := &l.told; {
	case !m.acting || m.isTop(group):
		*t = told{timer: t.timer}
	case l.tree == 0:
		if t.tree != 0 {
			m.withdraw(group, l)
		}
	// That the root has gone can wait for a refresh. It is mostly on its way to another of our relays.
	case again || l.tree != t.tree || l.root != 0 && !t.root:
		if t.tree, t.root, t.unanswered = l.tree, l.root != 0, l.root != 0; t.unanswered {
			m.set(&t.timer, group, m.patience(m.above.leader.id, 2))
		}
		m.route(m.above.level.Region(), message{kind: report, group: group, relay: m.level.Region(), label: label{tree: l.tree}, flags: isRoot.when(t.root)})
	}
}

func (m *manager) withdraw(group routing.Group, l *listing) {
	m.route(m.above.level.Region(), message{kind: depart, group: group, relay: m.level.Region(), label: label{tree: l.told.tree}, flags: isRoot.when(l.ended)})
	l.told = told{timer: l.told.timer}
}

// onVerdict takes the answer of the manager above.
func (m *manager) onVerdict(msg message) {
	if l := m.groups[msg.group]; l != nil && l.tree == msg.tree {
		if l.told.unanswered = false; msg.has(dissolve) && l.root != 0 {
			m.route(l.root, msg)
		}
	}
}

package cmmr

import (
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// manager is a relay's part in managing one region. It is empty unless the relay is the manager, or a backup.
type manager struct {
	*Node
	level *linkstate.Map
	above *manager // nil for the whole network

	leader  run
	acting  bool  // we are the manager
	heard   bool  // the region above knows this one by our advert
	backups []run // if we are acting

	cores  map[linkstate.ID]time.Time // the core-set, with when each expires
	groups map[routing.Group]*listing
	// senders wait for a group to have a tree. They are kept apart so that they take no room from trees.
	senders map[routing.Group][]lease
	turn    int // of the round robin among co-interface cores
}

func newManager(n *Node, level *linkstate.Map) *manager {
	return &manager{
		Node: n, level: level, leader: run{id: level.Self()}, acting: true,
		cores: map[linkstate.ID]time.Time{}, groups: map[routing.Group]*listing{}, senders: map[routing.Group][]lease{},
	}
}

// take takes a message for the manager, or the copy of one for a backup.
func (m *manager) take(arrival linkstate.ID, msg message) {
	if m.acting == msg.has(copied) || !m.routes.Regions().Holds(msg.group.Span(), m.level.Region()) {
		return // the sender has not seen the same election yet, and will try again
	}
	if msg.kind == inquiry && !m.routes.Reaches(msg.from) || msg.kind != inquiry && m.level.Advert(msg.relay) == nil {
		return // the maps bound what is listed
	}
	if msg.kind != inquiry {
		duplicate := msg
		duplicate.flags |= copied
		for _, backup := range m.backups {
			m.route(backup.id, duplicate)
		}
	}
	if msg.kind == register {
		m.cores[msg.relay] = m.now.Add(lifetime)
		return
	}
	l := m.listing(msg)
	if l == nil {
		return
	}
	switch {
	case msg.kind == inquiry:
		m.onInquiry(arrival, l, msg)
	case msg.kind == report:
		m.onReport(l, msg)
	case l.planned:
	case msg.tree == l.tree && msg.has(isRoot):
		l.outline = outline{ended: true}
	default:
		l.relays = without(l.relays, msg.relay)
		m.tendSoon(msg.group, l)
	}
	m.tidy(msg.group, l, msg.has(descending) && msg.has(create))
}

func (m *manager) onInquiry(arrival linkstate.ID, l *listing, msg message) {
	// Whatever the list says, the inquirer is not on the tree, unless it is a sender that the manager above has kept waiting.
	if !l.planned && (!msg.has(descending) || !msg.has(sendOnly)) {
		if entry := m.routes.Regions().Entry(m.level.Region(), msg.from); !msg.has(descending) || entry == msg.from {
			l.relays = without(l.relays, entry)
		}
		l.checkRoot()
	}
	m.answer(arrival, l, msg)
}

// answer tells an inquirer where to go, or passes the question to a manager that knows more.
func (m *manager) answer(arrival linkstate.ID, l *listing, msg message) {
	var chosen linkstate.ID
	switch pool := m.pool(l, msg); {
	case pool != nil:
		chosen = m.choose(msg, arrival, pool)
	case !m.isTop(msg.group) && !msg.has(create):
		m.askAbove(l, msg)
		return
	case msg.has(sendOnly):
		m.awaitTree(msg.group, msg.from)
	default:
		chosen = m.chooseRoot(msg, arrival)
		l.outline = outline{root: chosen, planned: true, relays: []lease{m.lease(chosen, m.patience(msg.from, 3))}}
	}
	founding := create.when(l.planned && chosen == l.root)
	if chosen != 0 && m.routes.Regions().IsRegion(chosen) {
		msg.to, msg.flags = chosen, msg.flags&^create|descending|founding
		m.forward(msg)
	} else {
		m.route(msg.from, message{kind: response, group: msg.group, relay: chosen, label: label{tree: l.tree}, flags: msg.flags&sendOnly | founding})
	}
}

// awaitTree notes a sender, to be told when a group has a tree. One that there is no room for finds out at its next refresh.
func (m *manager) awaitTree(group routing.Group, sender linkstate.ID) {
	if m.senders[group] == nil && len(m.senders) >= m.cfg.MaxGroups {
		m.stats.Refused++
		return
	}
	m.senders[group] = append(without(m.senders[group], sender), m.lease(sender, lifetime))
}

func (m *manager) onReport(l *listing, msg message) {
	judge := func(to linkstate.ID, tree treeID, f flags) {
		if m.acting {
			m.route(to, message{kind: verdict, group: msg.group, label: label{tree: tree}, flags: f})
		}
	}
	end := func(root linkstate.ID, tree treeID, winner linkstate.ID, winning treeID) {
		if !winning.replaces(tree) {
			judge(root, tree, dissolve)
		} else if m.acting {
			m.route(root, message{kind: supersede, group: msg.group, relay: winner, label: label{tree: winning}})
		}
	}
	if msg.tree != l.tree {
		established := l.root != 0 && !l.planned && l.root != msg.relay
		switch {
		case !msg.has(isRoot) && l.tree != 0:
			if msg.has(spare) {
				judge(msg.relay, msg.tree, spare)
			}
			return // the roots will settle which tree stays
		case established && l.tree < msg.tree:
			end(msg.relay, msg.tree, l.root, l.tree)
			return
		case established:
			end(l.root, l.tree, msg.relay, msg.tree)
		}
		l.outline = outline{tree: msg.tree}
	}
	r := m.lease(msg.relay, lifetime)
	if r.parent, r.depth, r.member = msg.parent, msg.depth, msg.has(hasMembers); l.renew(r) {
		m.tendSoon(msg.group, l)
	}
	if msg.has(isRoot) {
		l.root, l.planned, l.spareRoot = msg.relay, false, msg.has(spare)
	} else if msg.has(spare) {
		judge(msg.relay, msg.tree, spare)
	}
	// A tree keeps its last core (Liu 4.2.1), unless it spans regions, as then no manager sees all its cores.
	mayLeave := l.spareRoot && (!m.isCore(l.root) || !m.isTop(msg.group) ||
		slices.ContainsFunc(l.relays, func(r lease) bool { return r.id != l.root && (m.isCore(r.id) || m.routes.Regions().IsRegion(r.id)) }))
	if mayLeave || msg.has(isRoot) {
		l.spareRoot = l.spareRoot && !mayLeave
		judge(l.root, l.tree, spare.when(mayLeave))
	}
	senders := m.senders[msg.group]
	delete(m.senders, msg.group)
	for _, s := range senders {
		m.answer(0, l, message{kind: inquiry, flags: sendOnly, hops: routing.MaxHops, from: s.id, group: msg.group})
	}
}

// expire acts on an entry of the agenda, if it is a listing's.
func (m *manager) expire(group routing.Group, at time.Time) {
	l := m.groups[group]
	if l != nil && m.fires(&l.told.timer, group, at) && l.told.unanswered {
		m.tellAbove(group, l, true)
	}
	if l != nil && m.fires(&l.upkeep, group, at) {
		m.tend(group, l)
	}
}

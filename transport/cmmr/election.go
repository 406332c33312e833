package cmmr

import (
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// This file follows who manages each region. The maps say, so it takes no messages.

// run is one run of a relay, or of a region's manager.
type run struct {
	id   linkstate.ID
	boot uint64
}

// RoutesChanged implements [routing.Protocol].
func (n *Node) RoutesChanged(now time.Time, reshaped bool) {
	if reshaped {
		n.settling.Note(now)
	}
}

// manager returns the address of our own.
func (n *Node) manager() linkstate.ID {
	m := n.managers[0]
	if n.routes.Regions().IsRegion(m.leader.id) {
		return m.level.Region()
	}
	return m.leader.id
}

// managerAt returns our part as the manager with an address.
func (n *Node) managerAt(address linkstate.ID) *manager {
	return n.managers[max(slices.IndexFunc(n.managers, func(m *manager) bool { return m.level.Region() == address }), 0)]
}

func (n *Node) elect() {
	changed := false
	for _, m := range slices.Backward(n.managers) {
		changed = m.elect(changed)
	}
	if changed {
		n.registerCore()
	}
	for _, group := range routing.Sorted(n.branches) {
		switch b := n.branches[group]; {
		case b.phase == inquiring && changed:
			n.inquire(group, b)
		// Any change may have joined two parts of the network, each with a tree.
		case b.phase == onTree && (changed && b.listed || b.parent.id == 0):
			n.report(group, b)
		}
	}
	for _, group := range routing.Sorted(n.sources) {
		if s := n.sources[group]; !n.routes.Reaches(s.target) {
			n.askTarget(group, s)
		}
	}
}

// elect reports whether the region has another manager than before.
func (m *manager) elect(aboveChanged bool) (changed bool) {
	before, wasActing, wasHeard := m.leader, m.acting, m.heard
	m.leader, m.acting = m.runOf(m.level.Leader()), m.routes.Leads(m.level.Region())
	if m.above != nil {
		m.heard = m.above.runOf(m.level.Region()).boot == m.managers[0].runOf(m.self).boot
	}
	if wasActing && !m.acting { // the new manager is told all afresh, and tells its backups
		clear(m.groups)
		clear(m.senders)
	}
	var backups []run
	for a := range m.level.Reached() {
		if m.acting && m == m.managers[0] && a.Manager > 0 && a.Origin != m.self && !m.routes.Regions().IsRegion(a.Origin) {
			if backups = append(backups, run{a.Origin, a.Boot}); !slices.Contains(m.backups, backups[len(backups)-1]) {
				m.copyAll(a.Origin)
			}
		}
	}
	m.backups = backups
	m.review(m.acting && !wasActing, aboveChanged || m.heard != wasHeard)
	return m.leader != before
}

// runOf returns the present run of an entry. Its boot is 0 if it is out of reach.
func (m *manager) runOf(id linkstate.ID) run {
	if a := m.level.Advert(id); a != nil && m.level.Reaches(id) {
		return run{id, a.Boot}
	}
	return run{id, 0}
}

func (n *Node) registerCore() {
	if n.cfg.Core {
		n.route(n.manager(), message{kind: register, relay: n.self})
	}
}

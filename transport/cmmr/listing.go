package cmmr

import (
	"maps"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/timing/timerheap"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// This file is the manager's (group, cores) list. All of it expires unless it is refreshed.

// listing is a group's entry.
type listing struct {
	outline
	told   told
	upkeep timer
	// rootedAt is when the tree was first listed, or last told to move.
	rootedAt time.Time
}

// outline is what is known of a tree within the region. A subregion counts as one relay.
type outline struct {
	tree treeID       // 0 until one is reported
	root linkstate.ID // 0 while unknown, or elsewhere
	// planned is set until the root has reported that it made the tree.
	planned bool
	// spareRoot is set while the root waits for another core, so that it may leave.
	spareRoot bool
	ended     bool // the root has gone, and the tree with it
	relays    []lease
}

type lease struct {
	run
	expires time.Time
	parent  linkstate.ID
	depth   uint64
	member  bool
}

func (m *manager) lease(id linkstate.ID, term time.Duration) lease {
	return lease{run: m.runOf(id), expires: m.now.Add(term)}
}

func without(leases []lease, id linkstate.ID) []lease {
	return slices.DeleteFunc(leases, func(l lease) bool { return l.id == id })
}

func (m *manager) expired(l lease) bool { return m.now.After(l.expires) }

// renew lists a relay, and reports whether anything but its term has changed.
func (l *listing) renew(r lease) (changed bool) {
	i := slices.IndexFunc(l.relays, func(o lease) bool { return o.id == r.id })
	if i < 0 {
		l.relays = append(l.relays, r)
		return true
	}
	changed, l.relays[i] = l.relays[i].parent != r.parent || l.relays[i].member != r.member, r
	return changed
}

// checkRoot forgets a root that is no longer listed, and a tree of which nothing is.
func (l *listing) checkRoot() {
	if len(l.relays) == 0 {
		l.outline = outline{ended: l.ended}
	} else if !slices.ContainsFunc(l.relays, func(r lease) bool { return r.id == l.root }) {
		l.root, l.spareRoot, l.planned = 0, false, false
	}
}

// listing returns the entry of a message's group, which is new if need be, or nil if there is no room.
func (m *manager) listing(msg message) *listing {
	l := m.groups[msg.group]
	switch {
	case l == nil && (msg.kind == depart || msg.kind == inquiry && msg.has(sendOnly)): // these make no tree
		l = &listing{}
	case l == nil && len(m.groups) >= m.cfg.MaxGroups:
		m.stats.Refused++
	case l == nil:
		l = &listing{rootedAt: m.now}
		m.groups[msg.group] = l
	default:
		l.relays = slices.DeleteFunc(l.relays, m.expired)
		l.checkRoot()
	}
	return l
}

// tidy follows any change of a listing. again tells the manager above even what it has been told.
func (m *manager) tidy(group routing.Group, l *listing, again bool) {
	l.checkRoot()
	if m.tellAbove(group, l, again); len(l.relays) == 0 {
		delete(m.groups, group)
	}
}

func (m *manager) age() {
	maps.DeleteFunc(m.cores, func(_ linkstate.ID, expires time.Time) bool { return m.now.After(expires) })
	for _, group := range routing.Sorted(m.groups) {
		l := m.groups[group]
		l.relays = slices.DeleteFunc(l.relays, m.expired)
		m.tidy(group, l, true)
	}
	for group, senders := range m.senders {
		if m.senders[group] = slices.DeleteFunc(senders, m.expired); len(m.senders[group]) == 0 {
			delete(m.senders, group)
		}
	}
}

// review forgets the relays that have restarted or are out of reach, as their departures cannot be
// heard. A new manager also gives the rest only a short time to report to it.
func (m *manager) review(elected, aboveChanged bool) {
	gone := func(r lease) bool { return r.boot == 0 || r.run != m.runOf(r.id) }
	for _, group := range routing.Sorted(m.groups) {
		l := m.groups[group]
		if slices.ContainsFunc(l.relays, func(r lease) bool { return r.id == l.root && gone(r) }) {
			l.outline = outline{ended: true} // what is left of it is being flushed
		}
		l.relays = slices.DeleteFunc(l.relays, gone)
		for i, r := range l.relays {
			if elected {
				l.relays[i].expires = timerheap.Earliest(r.expires, m.now.Add(m.patience(r.id, 2)))
			}
		}
		m.tendSoon(group, l)
		m.tidy(group, l, elected || aboveChanged || l.root != 0)
	}
}

// copyAll brings a new backup into step.
func (m *manager) copyAll(backup linkstate.ID) {
	for _, id := range slices.Sorted(maps.Keys(m.cores)) {
		m.route(backup, message{kind: register, flags: copied, relay: id})
	}
	for _, group := range routing.Sorted(m.groups) {
		l := m.groups[group]
		for _, r := range l.relays {
			if !l.planned {
				f := copied | isRoot.when(r.id == l.root) | hasMembers.when(r.member)
				m.route(backup, message{kind: report, flags: f, group: group, relay: r.id, parent: r.parent, label: label{l.tree, r.depth}})
			}
		}
	}
}

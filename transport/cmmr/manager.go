package cmmr

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/agenda"
	"github.com/avsync/avsync/transport/linkstate"
)

// manager is the state of the core manager, and of its backups. All of it expires
// unless it is refreshed.
type manager struct {
	cores  map[linkstate.ID]time.Time // the core-set, with when each expires
	groups map[netip.Addr]*listing
	// senders wait for a group to have a tree. They are kept apart so that they take no room from trees.
	senders map[netip.Addr][]lease
	turn    int // of the round robin among co-interface cores
}

// listing is a group's entry in the (group, cores) list.
type listing struct {
	tree treeID       // 0 until one is reported
	root linkstate.ID // 0 while unknown
	// planned is set until the root has reported that it made the tree.
	planned bool
	// spareRoot is set while the root waits for another core, so that it may leave.
	spareRoot bool
	relays    []lease // on the tree
}

type lease struct {
	id      linkstate.ID
	boot    uint64 // of the run of the relay that holds it
	expires time.Time
}

func (n *Node) renew(leases []lease, id linkstate.ID, term time.Duration) []lease {
	return append(without(leases, id), lease{id, n.bootOf(id), n.now.Add(term)})
}

// bootOf tells the runs of a relay apart. It is 0 for one that is out of reach.
func (n *Node) bootOf(id linkstate.ID) uint64 {
	if a := n.routes.Advert(id); a != nil && n.routes.Reaches(id) {
		return a.Boot
	}
	return 0
}

func without(leases []lease, id linkstate.ID) []lease {
	return slices.DeleteFunc(leases, func(l lease) bool { return l.id == id })
}

func (l *listing) forgetTree() { *l = listing{} }

func (m *manager) age(now time.Time) {
	maps.DeleteFunc(m.cores, func(_ linkstate.ID, expires time.Time) bool { return now.After(expires) })
	expired := func(l lease) bool { return now.After(l.expires) }
	for group, l := range m.groups {
		l.relays = slices.DeleteFunc(l.relays, expired)
		m.tidy(group, l)
	}
	for group, senders := range m.senders {
		if m.senders[group] = slices.DeleteFunc(senders, expired); len(m.senders[group]) == 0 {
			delete(m.senders, group)
		}
	}
}

// checkRoot forgets a root that is no longer listed, and a tree of which nothing is.
func (l *listing) checkRoot() {
	if len(l.relays) == 0 {
		l.forgetTree()
	} else if !slices.ContainsFunc(l.relays, func(r lease) bool { return r.id == l.root }) {
		l.root, l.spareRoot, l.planned = 0, false, false
	}
}

func (m *manager) tidy(group netip.Addr, l *listing) {
	if l.checkRoot(); len(l.relays) == 0 {
		delete(m.groups, group)
	}
}

// review forgets the relays that have restarted or are out of reach, as their departures cannot be
// heard. A new manager also gives the rest only a short time to report to it.
func (n *Node) review(elected bool) {
	for group, l := range n.manager.groups {
		gone := func(r lease) bool { return r.boot == 0 || r.boot != n.bootOf(r.id) }
		if slices.ContainsFunc(l.relays, func(r lease) bool { return r.id == l.root && gone(r) }) {
			l.forgetTree() // what is left of it is being flushed
		}
		l.relays = slices.DeleteFunc(l.relays, gone)
		for i, r := range l.relays {
			if elected {
				l.relays[i].expires = agenda.Earliest(r.expires, n.now.Add(n.patience(r.id, 2)))
			}
		}
		n.manager.tidy(group, l)
	}
}

// manage takes a message for the manager, or the copy of one for a backup.
func (n *Node) manage(from linkstate.ID, m message) {
	if (n.election.manager == n.self) == m.has(copied) {
		return // the sender has not seen the same election yet, and will try again
	}
	if m.kind != inquiry {
		for _, backup := range n.election.backups {
			n.route(backup.id, message{kind: m.kind, flags: m.flags | copied, group: m.group, relay: m.relay, tree: m.tree})
		}
	}
	if m.kind == register {
		if n.routes.Advert(m.relay) != nil {
			n.manager.cores[m.relay] = n.now.Add(lifetime)
		}
		return
	}
	l := n.listing(m)
	if l == nil {
		return
	}
	switch m.kind {
	case inquiry:
		n.onInquiry(from, l, m)
	case report:
		n.onReport(l, m)
	case depart:
		switch {
		case l.planned:
		case m.tree == l.tree && m.has(isRoot):
			l.forgetTree()
		default:
			l.relays = without(l.relays, m.relay)
		}
	}
	n.manager.tidy(m.group, l)
}

// listing returns the entry of a message's group, which is new if need be, or nil if there is no room.
func (n *Node) listing(m message) *listing {
	l := n.manager.groups[m.group]
	switch {
	case l == nil && (m.kind == depart || m.kind == inquiry && m.has(sendOnly)): // these make no tree
		l = &listing{}
	case l == nil && len(n.manager.groups) >= n.cfg.MaxGroups:
		n.refused++
	case l == nil:
		l = &listing{}
		n.manager.groups[m.group] = l
	default:
		l.relays = slices.DeleteFunc(l.relays, func(r lease) bool { return n.now.After(r.expires) })
		l.checkRoot()
	}
	return l
}

func (n *Node) onInquiry(arrival linkstate.ID, l *listing, m message) {
	if !l.planned { // whatever the list says, the inquirer is not on the tree
		l.relays = without(l.relays, m.from)
		l.checkRoot()
	}
	var pool []linkstate.ID
	for _, r := range l.relays {
		if n.routes.Reaches(r.id) && (!l.planned || !m.has(sendOnly)) {
			pool = append(pool, r.id)
		}
	}
	answer := message{kind: response, group: m.group, flags: m.flags & sendOnly}
	switch {
	case pool != nil:
		answer.relay = n.choose(m.from, arrival, pool)
	case m.has(sendOnly):
		n.awaitTree(m.group, m.from)
	default:
		answer.relay = n.chooseRoot(m, arrival)
		*l = listing{
			root: answer.relay, planned: true,
			relays: n.renew(nil, answer.relay, n.patience(m.from, 3)),
		}
	}
	answer.tree, answer.flags = l.tree, answer.flags|create.when(l.planned && answer.relay == l.root)
	n.route(m.from, answer)
}

// awaitTree notes a sender, to be told when a group has a tree. One that there is no room for finds out at its next refresh.
func (n *Node) awaitTree(group netip.Addr, sender linkstate.ID) {
	senders := n.manager.senders
	if senders[group] == nil && len(senders) >= n.cfg.MaxGroups {
		n.refused++
		return
	}
	senders[group] = n.renew(senders[group], sender, lifetime)
}

func (n *Node) onReport(l *listing, m message) {
	judge := func(to linkstate.ID, tree treeID, f flags) {
		if !m.has(copied) {
			n.route(to, message{kind: verdict, group: m.group, tree: tree, flags: f})
		}
	}
	if m.tree != l.tree {
		established := l.root != 0 && !l.planned && l.root != m.relay
		switch {
		case !m.has(isRoot) && l.tree != 0:
			if m.has(spare) {
				judge(m.relay, m.tree, spare)
			}
			return // the roots will settle which tree stays
		case established && l.tree < m.tree:
			judge(m.relay, m.tree, dissolve)
			return
		case established:
			judge(l.root, l.tree, dissolve)
		}
		l.forgetTree()
		l.tree = m.tree
	}
	if l.relays = n.renew(l.relays, m.relay, lifetime); m.has(isRoot) {
		l.root, l.planned, l.spareRoot = m.relay, false, m.has(spare)
	} else if m.has(spare) {
		judge(m.relay, m.tree, spare)
	}
	// A tree keeps its last core (Liu 4.2.1).
	mayLeave := l.spareRoot && (!n.isCore(l.root) || slices.ContainsFunc(l.relays, func(r lease) bool { return r.id != l.root && n.isCore(r.id) }))
	if mayLeave || m.has(isRoot) {
		l.spareRoot = l.spareRoot && !mayLeave
		judge(l.root, l.tree, spare.when(mayLeave))
	}
	for _, s := range n.manager.senders[m.group] {
		n.route(s.id, message{kind: response, group: m.group, relay: m.relay, tree: l.tree, flags: sendOnly})
	}
	delete(n.manager.senders, m.group)
}

// copyAll brings a new backup into step.
func (n *Node) copyAll(backup linkstate.ID) {
	for _, id := range slices.Sorted(maps.Keys(n.manager.cores)) {
		n.route(backup, message{kind: register, flags: copied, relay: id})
	}
	for _, group := range sorted(n.manager.groups) {
		l := n.manager.groups[group]
		for _, r := range l.relays {
			if !l.planned {
				n.route(backup, message{kind: report, flags: copied | isRoot.when(r.id == l.root), group: group, relay: r.id, tree: l.tree})
			}
		}
	}
}

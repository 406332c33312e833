package dcm

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// This file is the membership distribution among the cores of a range (4.2.2). A core says at once when its
// area gains or loses a group. In place of repeating them all, it then repeats a digest, and
// a core whose own idea of them differs asks for the list.

// A core repeats its digest each digestEvery. Groups that go unconfirmed for labelLifetime, three missed digests, are forgotten.
const digestEvery, labelLifetime = 10 * time.Second, 35 * time.Second

// served is a range that we are the core of.
type served struct {
	own    labels
	others map[linkstate.ID]*labels
	// asked has the areas that we have asked for their groups, with the run of each one's manager.
	asked map[linkstate.ID]uint64
}

// labels is the groups of a range that an area has members of.
type labels struct {
	groups  map[routing.Group]bool // false while in doubt
	digest  uint64
	expires time.Time
}

// set adds or removes a group, and returns by how much their number has changed.
func (l *labels) set(group routing.Group, present bool) int {
	before := len(l.groups)
	if l.groups == nil {
		l.groups = map[routing.Group]bool{}
	}
	if l.groups[group] = true; !present {
		delete(l.groups, group)
	}
	if a := group.Addr.As16(); len(l.groups) != before {
		l.digest ^= mix(mix(binary.BigEndian.Uint64(a[:8])+uint64(group.Scope)) + binary.BigEndian.Uint64(a[8:]))
	}
	return len(l.groups) - before
}

func (n *Node) serve(r rangeID) *served {
	if n.ranges[r] == nil {
		n.ranges[r] = &served{others: map[linkstate.ID]*labels{}, asked: map[linkstate.ID]uint64{}}
	}
	if n.digestAt.IsZero() {
		n.digestAt = n.now.Add(digestEvery)
	}
	return n.ranges[r]
}

// relabel notes that our area has gained or lost a group. If it is that we are no longer
// its core we say nothing, as that could arrive after the new core's word.
func (n *Node) relabel(group routing.Group, present bool) {
	r := rangeOf(group)
	if n.view(r).core != n.self {
		if s := n.ranges[r]; s != nil {
			s.own.set(group, false)
		}
		return
	}
	n.serve(r).own.set(group, present)
	n.tellAreas(message{kind: map[bool]kind{true: label, false: unlabel}[present], rangeID: r, groups: []routing.Group{group}})
}

// reviewRanges drops the ranges that we no longer serve. For the rest it asks each area that is new to us for its groups.
func (n *Node) reviewRanges() {
	for _, level := range n.routes.Levels() {
		for number := range uint8(rangeCount) {
			r := rangeID{level.Region(), number}
			v := n.view(r)
			if s := n.ranges[r]; s != nil && v.core != n.self {
				for area := range s.others {
					n.forget(s, area)
				}
				delete(n.ranges, r)
			}
			if v.core != n.self || n.ranges[r] == nil && len(v.areas) < 2 {
				continue
			}
			s := n.serve(r)
			maps.DeleteFunc(s.asked, func(area linkstate.ID, _ uint64) bool { return !slices.Contains(v.areas, area) })
			for _, area := range v.areas {
				if boot := level.Advert(area).Boot; area != v.area && s.asked[area] != boot {
					s.asked[area] = boot
					n.ask(r, s, area)
				}
			}
		}
	}
	if soon := n.now.Add(time.Second); n.digestAt.After(soon) { // the change may have cost some messages
		n.digestAt = soon
	}
}

func (n *Node) ask(r rangeID, s *served, area linkstate.ID) {
	if l := s.others[area]; l != nil {
		for group := range l.groups {
			l.groups[group] = false
		}
	}
	n.route(area, message{kind: query, rangeID: r})
}

func (n *Node) forget(s *served, area linkstate.ID) {
	if n.known[area] -= len(s.others[area].groups); n.known[area] == 0 {
		delete(n.known, area)
	}
	for group := range s.others[area].groups {
		delete(n.lists, group)
	}
	delete(s.others, area)
}

func (n *Node) sendDigests() {
	if n.digestAt = (time.Time{}); len(n.ranges) > 0 {
		n.digestAt = n.now.Add(digestEvery)
	}
	for _, r := range slices.SortedFunc(maps.Keys(n.ranges), rangeID.compare) {
		s := n.ranges[r]
		for area, l := range s.others {
			if n.now.After(l.expires) || len(l.groups) == 0 {
				n.forget(s, area)
			}
		}
		if len(s.own.groups) > 0 {
			n.tellAreas(message{kind: digest, rangeID: r, digest: s.own.digest})
		}
	}
}

// onMembership takes a message from another area's core.
func (n *Node) onMembership(m message) {
	s := n.serve(m.rangeID)
	if m.kind == query {
		const perMessage = 48
		for groups := range slices.Chunk(routing.Sorted(s.own.groups), perMessage) {
			n.route(m.from, message{kind: label, rangeID: m.rangeID, groups: groups})
		}
		n.route(m.from, message{kind: complete, rangeID: m.rangeID})
		return
	}
	if s.others[m.from] == nil {
		s.others[m.from] = &labels{}
	}
	l := s.others[m.from]
	l.expires = n.now.Add(labelLifetime)
	switch {
	case m.kind == digest && m.digest != l.digest:
		n.ask(m.rangeID, s, m.from)
	case m.kind == complete:
		m.groups = slices.DeleteFunc(routing.Sorted(l.groups), func(group routing.Group) bool { return l.groups[group] })
	}
	for _, group := range m.groups {
		if _, listed := l.groups[group]; m.kind == label && !listed && n.known[m.from] >= n.cfg.MaxGroups {
			n.stats.Refused++
			continue
		}
		n.known[m.from] += l.set(group, m.kind == label)
		delete(n.lists, group)
	}
}

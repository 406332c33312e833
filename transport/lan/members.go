package lan

import (
	"cmp"
	"maps"
	"net/netip"
	"time"
)

const (
	robustness = 2
	// queryInterval is shorter than the usual 125 s, as a member that has died costs a stream across the network.
	queryInterval, usualInterval = 30 * time.Second, 125 * time.Second
	answerWithin                 = 5 * time.Second
	// The first queries, and those after a leave, are a second apart and must be answered in that.
	quickly = time.Second
)

// members learns which groups of one IP version have members on a LAN, and
// queries unless a router with a lower address does. It does no I/O.
type members struct {
	all  netip.Addr // the unspecified address, which a general query is about
	self netip.Addr
	// wanted reports whether to keep track of a group, when this many are tracked.
	wanted  func(group netip.Addr, tracked int) bool
	changed func(group netip.Addr, present bool)
	send    func(group netip.Addr, query []byte)

	groups    map[netip.Addr]*membership
	doubted   map[netip.Addr]*membership
	sweptAt   time.Time
	queryAt   time.Time
	queries   int
	rivalTo   time.Time     // until when another querier is taken to be there
	rivalPace time.Duration // of its queries
}

type membership struct {
	expires time.Time
	queryAt time.Time // of the next query about it, while it is doubted
}

func (m *members) querying(now time.Time) bool { return !now.Before(m.rivalTo) }

func (m *members) receive(now time.Time, from netip.Addr, msg message) {
	if msg.isQuery {
		m.overhear(now, from, msg)
	}
	interval := queryInterval
	if !m.querying(now) {
		interval = m.rivalPace
	}
	for _, group := range msg.joined {
		if m.groups[group] == nil {
			if !m.wanted(group, len(m.groups)) {
				continue
			}
			m.groups[group] = &membership{}
			m.changed(group, true)
		}
		m.groups[group].expires = now.Add(robustness*interval + 2*answerWithin)
		delete(m.doubted, group)
	}
	for _, group := range msg.left {
		if g := m.groups[group]; g != nil && m.doubted[group] == nil && m.querying(now) {
			g.expires, g.queryAt, m.doubted[group] = now.Add(robustness*quickly+quickly/4), now, g
		}
	}
}

func (m *members) overhear(now time.Time, from netip.Addr, q message) {
	if from == m.self {
		return
	}
	// A switch that queries with no address of its own gives way to any router (RFC 4541).
	if !from.IsUnspecified() && (!m.self.IsValid() || from.Less(m.self)) {
		pace := cmp.Or(q.interval, usualInterval)
		if m.querying(now) && pace > queryInterval { // what we have learnt must last until its next query
			for group, g := range m.groups {
				if m.doubted[group] == nil {
					g.expires = now.Add(robustness*pace + 2*answerWithin)
				}
			}
		}
		m.rivalPace, m.rivalTo = pace, now.Add(robustness*pace+answerWithin)
	}
	if g, soon := m.groups[q.group], now.Add(robustness*max(q.within, quickly)+quickly/4); g != nil && !q.advisory && soon.Before(g.expires) {
		g.expires, g.queryAt, m.doubted[q.group] = soon, soon, g
	}
}

// tick sends the queries that are due, and forgets groups that nobody has answered for.
func (m *members) tick(now time.Time) {
	// The first queries go out even beside another querier, or we would wait minutes to learn of members.
	if starting := m.queries < robustness; !now.Before(m.queryAt) && (starting || m.querying(now)) {
		within, interval := answerWithin, queryInterval
		if m.queries++; starting {
			within = quickly
		}
		if m.queries < robustness {
			interval = quickly
		}
		m.queryAt = now.Add(interval)
		m.send(m.all, query(m.all, within))
	}
	for group, g := range m.doubted {
		if !now.Before(g.queryAt) && g.expires.Sub(now) > quickly {
			g.queryAt = now.Add(quickly)
			m.send(group, query(group, quickly))
		}
	}
	check := m.doubted
	if now.Sub(m.sweptAt) >= time.Second {
		m.sweptAt, check = now, m.groups
	}
	maps.DeleteFunc(check, func(group netip.Addr, g *membership) bool {
		if now.Before(g.expires) {
			return false
		}
		delete(m.groups, group)
		delete(m.doubted, group)
		m.changed(group, false)
		return true
	})
}

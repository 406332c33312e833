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
	answerWithin, usualAnswer    = 5 * time.Second, 10 * time.Second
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
	compatibility

	groups  map[netip.Addr]*membership
	doubted map[netip.Addr]*membership
	sweptAt time.Time
	queryAt time.Time
	queries int
	rival   querier
	rivalTo time.Time // until when it is taken to be there
}

// querier is a router's timers, by which all on its LAN go.
type querier struct {
	addr             netip.Addr
	robustness       int
	interval, within time.Duration
}

// silence is how long it takes to send as many general queries as may be lost.
func (q querier) silence() time.Duration { return time.Duration(q.robustness) * q.interval }

// lifetime is how long a report holds. Hosts of IGMPv1 take the usual time to answer, whatever they are told.
func (q querier) lifetime() time.Duration { return q.silence() + max(q.within, usualAnswer) }

type membership struct {
	expires time.Time
	queryAt time.Time // of the next query about it, while it is doubted
	// firstVersionTo is until when it has a member of IGMPv1, which would not answer that query.
	firstVersionTo time.Time
}

func (m *members) querying(now time.Time) bool { return !now.Before(m.rivalTo) }

func (m *members) querier(now time.Time) querier {
	if m.querying(now) {
		return querier{m.self, robustness, queryInterval, answerWithin}
	}
	return m.rival
}

func (m *members) receive(now time.Time, from netip.Addr, msg message) {
	if msg.isQuery {
		m.overhear(now, from, msg)
	}
	for _, group := range msg.joined {
		if m.groups[group] == nil {
			if !m.wanted(group, len(m.groups)) {
				continue
			}
			m.groups[group] = &membership{}
			m.changed(group, true)
		}
		g := m.groups[group]
		if g.expires = now.Add(m.querier(now).lifetime()); msg.firstVersion {
			g.firstVersionTo = g.expires
		}
		delete(m.doubted, group)
	}
	for _, group := range msg.left {
		if g := m.groups[group]; g != nil && m.doubted[group] == nil && m.querying(now) && m.version(now) > 1 && !now.Before(g.firstVersionTo) {
			g.expires, g.queryAt, m.doubted[group] = now.Add(robustness*quickly+quickly/4), now, g
		}
	}
}

func (m *members) overhear(now time.Time, from netip.Addr, q message) {
	if from == m.self {
		return
	}
	m.noteQuery(now, from, q)
	// A switch that queries with no address of its own gives way to any router (RFC 4541).
	// Of several others, only the lowest counts, as the rest will give way to it.
	if last := m.querier(now); !from.IsUnspecified() && (!last.addr.IsValid() || from.Compare(last.addr) <= 0) {
		m.rival = querier{from, cmp.Or(q.robustness, robustness), cmp.Or(q.interval, usualInterval), last.within}
		if q.group.IsUnspecified() {
			m.rival.within = q.within
		}
		if m.rival.lifetime() > last.lifetime() { // what we have learnt must last until its next query
			for group, g := range m.groups {
				if m.doubted[group] == nil {
					g.expires = now.Add(m.rival.lifetime())
				}
			}
		}
		m.rivalTo = now.Add(m.rival.silence() + max(m.rival.within, usualAnswer)/2)
	}
	soon := now.Add(time.Duration(cmp.Or(q.robustness, robustness))*max(q.within, quickly) + quickly/4)
	if g := m.groups[q.group]; g != nil && !q.advisory && soon.Before(g.expires) {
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
		m.send(m.all, query(m.version(now), m.all, within))
	}
	for group, g := range m.doubted {
		if !now.Before(g.queryAt) && g.expires.Sub(now) > quickly && m.version(now) > 1 {
			g.queryAt = now.Add(quickly)
			m.send(group, query(m.version(now), group, quickly))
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

package router

import (
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// This file is the relay that a member has moved from, or that serves it from within its group's scope.

const (
	// MaxRecall is how far back a member can be sent what it missed.
	MaxRecall = repair.Retention
	// RecallFor is how long its previous relay then goes on forwarding, while the new one joins.
	RecallFor = 1500 * time.Millisecond
	// closing is how long a group stays joined to its virtual group once members have been told to come back from that.
	closing = 3 * time.Second
)

// service is what we do for a group's members at other relays.
type service struct {
	subscribers []subscriber
	// bridgedTo is until when we join the group to its virtual group.
	bridgedTo time.Time
	noticeAt  time.Time // when members are next told to upgrade; zero unless they have been
	due       time.Time // when it next needs tending
}

type subscriber struct {
	id linkstate.ID
	// by is outbound or recalled, or onTree for one that has joined the virtual group.
	by       forwardingMode
	until    time.Time
	answered bool
}

func (r *Router) onRequest(m note) {
	s := r.services[m.group]
	if s == nil {
		if len(r.services) >= r.cfg.maxGroups() {
			return
		}
		s = &service{}
		r.services[m.group] = s
	}
	s.subscribers = slices.DeleteFunc(s.subscribers, func(g subscriber) bool { return g.id == m.from && (g.by == recalled) == (m.errand == recall) })
	switch {
	case m.errand == recall:
		missed := r.recent(m.group, time.Duration(m.number)*time.Millisecond, func(*Packet) bool { return true })
		for i := range missed {
			r.tunnel(&missed[i], recalled, m.from)
		}
		if m.from != r.self {
			s.subscribers = append(s.subscribers, subscriber{m.from, recalled, r.now.Add(RecallFor), true})
		}
	case m.errand == subscribe && r.inside(m.group):
		g := subscriber{id: m.from, by: outbound, until: r.now.Add(subscriptionLifetime)}
		if m.number&byVirtualGroup != 0 {
			g.by = onTree
		}
		s.subscribers = append(s.subscribers, g)
	}
	r.tendService(m.group, s)
}

// tendService keeps us in the groups that our subscribers need, and answers them once we are.
func (r *Router) tendService(group routing.Group, s *service) {
	s.subscribers = slices.DeleteFunc(s.subscribers, func(g subscriber) bool { return r.now.After(g.until) || !r.cfg.Serves(g.id, group) })
	has := func(by forwardingMode) bool {
		return slices.ContainsFunc(s.subscribers, func(g subscriber) bool { return g.by == by })
	}
	upgrading := has(onTree) && r.cfg.Scopes[group.Scope].Roaming == routing.Upgrade
	if upgrading || !s.noticeAt.IsZero() {
		s.bridgedTo = r.now.Add(closing)
	}
	bridging, ready := has(onTree) || r.now.Before(s.bridgedTo), true
	for _, need := range []struct {
		group  routing.Group
		wanted bool
	}{{group, bridging || has(outbound)}, {group.Twin(), bridging}} {
		if need.wanted {
			ready = r.want(need.group, forSubscribers, 0) && r.joined(need.group) && ready
		} else {
			r.release(need.group, forSubscribers)
		}
	}
	if s.due = r.now; ready && !upgrading && len(s.subscribers) > 0 {
		s.due = slices.MinFunc(s.subscribers, func(a, b subscriber) int { return a.until.Compare(b.until) }).until
	}
	for i := range s.subscribers {
		if g := &s.subscribers[i]; ready && !g.answered {
			g.answered = true
			r.sendNote(g.id, note{errand: subscribed, group: group})
		}
	}
	switch {
	case upgrading && ready && !r.now.Before(s.noticeAt):
		s.noticeAt = r.now.Add(renewal)
		r.notify(group, subscriptionLifetime)
	case !upgrading && !s.noticeAt.IsZero():
		s.noticeAt = time.Time{}
		r.notify(group, 0)
	case !bridging && len(s.subscribers) == 0:
		delete(r.services, group)
	}
}

// notify tells a group's members for how long to use its virtual group.
func (r *Router) notify(group routing.Group, term time.Duration) {
	r.packet = Packet{Group: group, TTL: routing.MaxHops, Payload: []byte{byte(term / time.Second)}}
	r.number(&r.packet)
	r.launch(&r.packet, &r.encoded)
}

// tunnel sends a copy of a packet to another relay.
func (r *Router) tunnel(p *Packet, by forwardingMode, to linkstate.ID) {
	r.carried = *p
	c := &r.carried
	c.hops, c.mode, c.sender, c.target, c.Group = routing.MaxHops, by, r.self, to, p.Real()
	if r.wrapped = c.Append(r.wrapped[:0]); to == r.self {
		r.out.CatchUp(c, r.wrapped)
	} else {
		r.toward(to, r.wrapped, p.Repaired)
	}
}

// deliverOnce delivers a packet that may come by more than one way, and passes it to our subscribers.
func (r *Router) deliverOnce(p *Packet, datagram []byte) {
	group := p.Real()
	if v := r.visits[group]; v != nil && !v.virtual && p.mode < inbound || !r.handed.First(r.now, p.Origin, group, p.Seq) {
		return
	}
	if p.Port == 0 {
		r.onNotice(group, p.Payload)
	} else {
		r.out.Deliver(p, datagram)
	}
	s := r.services[group]
	if s == nil || p == &r.carried {
		return
	}
	for _, g := range s.subscribers {
		if g.by != onTree && p.Port != 0 {
			r.tunnel(p, g.by, g.id)
		}
	}
	if r.members[group.Twin()].reasons&forSubscribers != 0 {
		r.carried = *p
		r.carried.Group = p.Group.Twin()
		r.launch(&r.carried, &r.wrapped)
	}
}

package attach

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/timing/ratelimit"
	"github.com/avsync/avsync/transport/routing"
)

// This file is a host as its relay sees it.

const (
	// A host may send to maxSentGroups. One stops counting after sentGroupLifetime without a packet.
	maxSentGroups, sentGroupLifetime = 256, 30 * time.Second
	// A host may join a group, or move with one, changeRate times a second, and changeBurst at once.
	changeRate, changeBurst = 20, 2 * MaxGroups
	// What a host says it has missed crosses links that others share. It may have a second of that in
	// every recallShare, and recallBurst at once. A recall counts as at least leastRecall, as forwarding follows it.
	recallShare, recallBurst, leastRecall = 8, 4 * router.MaxRecall, 500 * time.Millisecond
)

type client struct {
	id   router.Origin
	peer Peer
	link *repair.Link
	identity
	ticket []byte

	served, mobile bool
	heard          time.Time
	addr           netip.AddrPort // at its last hello
	seq            uint32
	move           uint8
	catchingUpTo   time.Time

	groups  []routing.Group
	changes ratelimit.Limiter
	recalls ratelimit.Limiter
	sent    map[netip.Addr]time.Time // when it last sent to each group
	sweptAt time.Time
}

// mayRecall notes a request for what the host has missed, and reports whether that is within its limit.
func (h *client) mayRecall(now time.Time, missed time.Duration) bool {
	return h.recalls.Spend(now, recallShare*min(max(missed, leastRecall), router.MaxRecall), recallShare*recallBurst)
}

// maySend notes a packet to a group, and reports whether that is within the host's limit.
func (h *client) maySend(now time.Time, group netip.Addr) bool {
	if now.Sub(h.sweptAt) >= time.Second {
		h.sweptAt = now
		maps.DeleteFunc(h.sent, func(_ netip.Addr, last time.Time) bool { return now.Sub(last) > sentGroupLifetime })
	}
	if len(h.sent) == maxSentGroups && h.sent[group].IsZero() {
		return false
	}
	h.sent[group] = now
	return true
}

func (s *Server) maxHosts() int { return cmp.Or(s.cfg.MaxHosts, DefaultMaxHosts) }

// Accepts reports whether there is room to talk to a host. Most of those beyond Config.MaxHosts only stand by.
func (s *Server) Accepts(host router.Origin) bool {
	return s.hosts[host] != nil || len(s.hosts) < 4*s.maxHosts()+64
}

// FromHost takes a message from a host, or nil if its datagram held none. The ID must be the host's own.
func (s *Server) FromHost(now time.Time, id router.Origin, peer Peer, message []byte) {
	s.now = now
	h := s.hosts[id]
	if h == nil {
		h = &client{id: id, peer: peer, link: s.Router.OpenLink(now, peer.Send), heard: now, sent: map[netip.Addr]time.Time{}}
		s.hosts[id] = h
		s.tickSoon()
	}
	switch {
	case len(message) == 0:
	case message[0] == helloType && s.hello.parse(message):
		s.greet(h)
	case message[0] == byeType:
		s.forget(h)
	case !repair.Owns(message):
		s.originate(h, message, false)
	case !h.served:
		s.stats.NotRelayed++
	default:
		if packet, repaired, ok := h.link.Receive(now, message); !ok {
			s.stats.Malformed++
		} else if packet != nil {
			s.originate(h, packet, repaired)
		}
	}
}

// originate takes a packet from a host.
func (s *Server) originate(h *client, datagram []byte, repaired bool) {
	switch p := &s.packet; {
	case !p.Parse(datagram) || p.Port == 0:
		s.stats.Malformed++
	case !h.served || !s.relayed(p.Group.Addr):
		s.stats.NotRelayed++
	case !h.maySend(s.now, p.Group.Addr):
		s.stats.OverGroups++
	default: // a host does not get to say who it is
		p.Repaired = repaired
		if p.Origin, p.Source, p.Group = h.id, h.source, s.cfg.GroupIn(h.region, p.Group.Addr); s.cfg.Serves(s.self, p.Group) {
			s.Router.Originate(s.now, *p)
		} else {
			s.stats.OutOfScope++
		}
	}
}

// identify takes a host's ticket, or gives it one. After a change of secret only its home and region are believed, which gives it no more than it could have by attaching there.
func (s *Server) identify(h *client) {
	if h.ticket != nil && (len(s.hello.ticket) == 0 || bytes.Equal(h.ticket, s.hello.ticket)) {
		return
	}
	h.identity = readTicket(s.hello.ticket)
	if !hmac.Equal(h.sign(s.cfg.Secret, h.id), s.hello.ticket) {
		if h.source = h.peer.Addr(); h.home == 0 {
			h.home, h.region = s.self, s.cfg.Regions.Parent(s.self)
		}
	}
	h.ticket = h.sign(s.cfg.Secret, h.id)
}

// greet does what a host's hello asks, and answers.
func (s *Server) greet(h *client) {
	if int32(s.hello.seq-h.seq) < 0 && h.ticket != nil {
		return
	}
	s.identify(h)
	var from router.Arrival
	switch {
	case h.served && h.addr != h.peer.Addr(): // what we have sent lately went to its old address
		from = router.Arrival{Previous: s.self, Missed: s.now.Sub(h.heard) + helloInterval + farthest}
	case !h.served || h.move != s.hello.move:
		from = router.Arrival{Previous: s.hello.previous, Missed: s.hello.missed}
	}
	from.Home, h.heard, h.addr, h.seq, h.move = h.home, s.now, h.peer.Addr(), s.hello.seq, s.hello.move
	h.mobile = s.hello.mobile
	answer := welcome{seq: h.seq, relay: s.self, cutOff: s.Router.CutOff(), addr: h.addr, ticket: h.ticket}
	room := h.served || s.stats.Hosts < s.maxHosts()
	if s.serve(h, room && s.hello.serve); h.served {
		h.link.Heed(s.now, s.hello.report)
		if s.hello.roundTrip > 0 {
			h.link.Measure(s.hello.roundTrip)
		}
	}
	answer.report = h.link.Report()

	var groups []routing.Group
	for _, addr := range s.hello.groups {
		switch group := s.cfg.GroupIn(h.region, addr); {
		case !addr.IsMulticast() || !s.relayed(addr):
			answer.Refusal = Refusal{NotRelayed, addr}
		case !s.cfg.Serves(s.self, group):
			answer.Refusal = Refusal{OutOfScope, addr}
		default:
			groups = append(groups, group)
		}
	}
	if !room {
		answer.Refusal = Refusal{Reason: TooManyHosts}
	}
	if h.served {
		answer.Refusal = cmp.Or(s.setGroups(h, groups, from), answer.Refusal)
		answer.serving, answer.ready = true, !slices.ContainsFunc(groups, func(g routing.Group) bool { return !slices.Contains(h.groups, g) || !s.Router.Ready(g) })
	}
	if s.stopping {
		answer.Refusal = Refusal{Reason: Stopping}
	}
	s.buf = answer.append(s.buf[:0])
	h.peer.Send(s.buf)
}

// Drain asks the hosts to move to other relays, and reports whether all that can have done so.
func (s *Server) Drain() bool {
	s.stopping = true
	for _, h := range s.hosts {
		if h.served && h.mobile {
			return false
		}
	}
	return true
}

func (s *Server) serve(h *client, served bool) {
	if h.served == served {
		return
	}
	if h.served = served; served {
		s.stats.Hosts++
	} else {
		s.stats.Hosts--
		h.link.Reset()
		s.setGroups(h, nil, router.Arrival{})
	}
	s.site.HostChanged(h.peer, served)
}

func (s *Server) setGroups(h *client, groups []routing.Group, from router.Arrival) (refusal Refusal) {
	h.groups = slices.DeleteFunc(h.groups, func(group routing.Group) bool {
		if slices.Contains(groups, group) {
			return false
		}
		s.members[group].hosts = slices.DeleteFunc(s.members[group].hosts, func(o *client) bool { return o == h })
		s.release(group)
		return true
	})
	if from.Missed > 0 && !h.mayRecall(s.now, from.Missed) {
		s.stats.OverRate++
		from.Missed = 0
	}
	if from.Missed > 0 {
		h.catchingUpTo = s.now.Add(2 * router.RecallFor)
	}
	if from.Previous != 0 && from.Previous != s.self {
		s.stats.Arrivals++
	}
	for _, group := range groups {
		switch has := slices.Contains(h.groups, group); {
		case has && from.Missed == 0:
		case !h.changes.Allow(s.now, changeRate, changeBurst):
			s.stats.OverRate++
		case s.join(group, from) == nil:
			refusal = Refusal{TooManyGroups, group.Addr}
		case !has:
			h.groups, s.members[group].hosts = append(h.groups, group), append(s.members[group].hosts, h)
		}
	}
	return refusal
}

func (s *Server) forget(h *client) {
	s.serve(h, false)
	s.departed = s.departed.Plus(h.link.Stats())
	delete(s.hosts, h.id)
	s.site.Forget(h.id)
}

// expireHosts forgets the hosts that have gone silent. Until then they are residual members.
func (s *Server) expireHosts() {
	for _, id := range slices.Sorted(maps.Keys(s.hosts)) {
		if h := s.hosts[id]; s.now.Sub(h.heard) > hostTimeout {
			s.forget(h)
		} else {
			s.tickSoon()
		}
	}
}

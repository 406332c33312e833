package relay

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/rate"
	"github.com/avsync/avsync/transport/router"
	"github.com/avsync/avsync/transport/tunnel"
)

// locals is a relay's own senders and members: attached hosts, and the LAN.
type locals struct {
	hosts    map[tunnel.ID]*host
	admitted int
	members  map[netip.Addr]*members
	// unjoined are groups that the LAN wants, and there was no room for.
	unjoined map[netip.Addr]bool
	fromLAN  bool // the packet in hand is
	refused  Refused

	hello  hello
	packet router.Packet
	buf    []byte
}

// Refused counts what a relay has turned away from its hosts.
type Refused struct {
	// NotRelayed counts packets, and OverRate changes of groups, which are asked for again.
	NotRelayed, OverRate, Malformed uint64
	// OverGroups counts packets from a host that sends to too many groups.
	OverGroups uint64
}

type host struct {
	peer     *tunnel.Peer
	admitted bool // it is within MaxMembers
	heard    time.Time
	seq      uint32
	groups   []netip.Addr
	changes  rate.Limiter
	sent     map[netip.Addr]time.Time // when it last sent to each group
	sweptAt  time.Time
}

// maySend notes a packet to a group, and reports whether that is within the host's limit.
func (h *host) maySend(now time.Time, group netip.Addr) bool {
	if now.Sub(h.sweptAt) >= time.Second {
		h.sweptAt = now
		maps.DeleteFunc(h.sent, func(_ netip.Addr, last time.Time) bool { return now.Sub(last) > sentGroupLife })
	}
	if len(h.sent) == maxSentGroups && h.sent[group].IsZero() {
		return false
	}
	h.sent[group] = now
	return true
}

type members struct {
	hosts []*host
	lan   bool
}

func newLocals() locals {
	return locals{hosts: map[tunnel.ID]*host{}, members: map[netip.Addr]*members{}, unjoined: map[netip.Addr]bool{}}
}

func (r *Relay) maxMembers() int { return cmp.Or(r.cfg.MaxMembers, defaultMaxMembers) }

// join returns a group's local members, joining it if it has none, or nil if there is no room.
func (r *Relay) join(now time.Time, group netip.Addr) *members {
	if r.members[group] == nil && r.router.Join(now, group) {
		r.members[group] = &members{}
		r.log.Debug("joined", "group", group)
	}
	return r.members[group]
}

// release leaves a group if it has no local members.
func (r *Relay) release(now time.Time, group netip.Addr) {
	if m := r.members[group]; m != nil && !m.lan && len(m.hosts) == 0 {
		delete(r.members, group)
		r.router.Leave(now, group)
		r.log.Debug("left", "group", group)
	}
}

func (r *Relay) deliver(p *router.Packet, datagram []byte) {
	m := r.members[p.Group.Addr()]
	if m == nil {
		return
	}
	for _, h := range m.hosts {
		if router.Origin(h.peer.ID()) != p.Origin {
			h.peer.Send(datagram)
		}
	}
	if m.lan && !r.fromLAN {
		r.lan.Send(p.Group, p.Payload)
	}
}

// receiveFromHost takes a message from a host, or nil if its datagram held none.
func (r *Relay) receiveFromHost(now time.Time, peer *tunnel.Peer, message []byte) {
	h := r.hosts[peer.ID()]
	if h == nil {
		h = &host{peer: peer, heard: now, sent: map[netip.Addr]time.Time{}}
		r.hosts[peer.ID()] = h
	}
	switch p := &r.packet; {
	case message == nil:
	case message[0] == helloType && r.hello.parse(message):
		r.greet(now, h)
	case message[0] == byeType:
		r.detach(now, h)
	case !p.Parse(message):
		r.refused.Malformed++
	case !h.admitted || !r.cfg.Relayed(p.Group.Addr()):
		r.refused.NotRelayed++
	case !h.maySend(now, p.Group.Addr()):
		r.refused.OverGroups++
	default: // a host does not get to say who it is
		p.Origin, p.Source = router.Origin(peer.ID()), peer.Addr()
		r.router.Originate(now, *p)
	}
}

// greet makes a host's groups those of its hello, and answers.
func (r *Relay) greet(now time.Time, h *host) {
	if int32(r.hello.seq-h.seq) < 0 && h.admitted {
		return
	}
	h.heard, h.seq = now, r.hello.seq
	if !h.admitted && r.admitted < r.maxMembers() {
		h.admitted = true
		r.admitted++
		r.log.Info("host attached", "address", h.peer.Addr())
	}
	answer := welcome{seq: h.seq, refusal: tooManyHosts}
	if h.admitted {
		r.keepGroups(now, h, func(g netip.Addr) bool { return slices.Contains(r.hello.groups, g) })
		answer.refusal, answer.group = r.addGroups(now, h)
	}
	r.buf = answer.append(r.buf[:0])
	h.peer.Send(r.buf)
}

func (r *Relay) addGroups(now time.Time, h *host) (why refusal, refused netip.Addr) {
	for _, group := range r.hello.groups {
		switch {
		case slices.Contains(h.groups, group):
		case !r.cfg.Relayed(group):
			why, refused = notRelayed, group
		case !h.changes.Allow(now, changeRate, changeBurst):
			r.refused.OverRate++
		case r.join(now, group) == nil:
			why, refused = tooManyGroups, group
		default:
			h.groups, r.members[group].hosts = append(h.groups, group), append(r.members[group].hosts, h)
		}
	}
	return why, refused
}

// keepGroups takes a host out of its other groups.
func (r *Relay) keepGroups(now time.Time, h *host, keep func(netip.Addr) bool) {
	h.groups = slices.DeleteFunc(h.groups, func(group netip.Addr) bool {
		if keep(group) {
			return false
		}
		r.members[group].hosts = slices.DeleteFunc(r.members[group].hosts, func(o *host) bool { return o == h })
		r.release(now, group)
		return true
	})
}

func (r *Relay) detach(now time.Time, h *host) {
	if r.keepGroups(now, h, func(netip.Addr) bool { return false }); h.admitted {
		r.admitted--
		r.log.Info("host detached", "address", h.peer.Addr())
	}
	delete(r.hosts, h.peer.ID())
	r.endpoint.Remove(h.peer.ID())
}

// expireHosts forgets hosts that have gone silent, and joins what the LAN has been waiting for.
func (r *Relay) expireHosts(now time.Time) {
	for _, h := range r.hosts {
		if now.Sub(h.heard) > hostLife {
			r.detach(now, h)
		}
	}
	for group := range r.unjoined {
		m := r.join(now, group)
		if m == nil {
			break
		}
		m.lan = true
		delete(r.unjoined, group)
	}
}

// reviewHosts takes hosts out of groups that are no longer relayed.
func (r *Relay) reviewHosts(now time.Time) {
	for _, h := range r.hosts {
		r.keepGroups(now, h, r.cfg.Relayed)
	}
}

// lanHandler is the relay as its LAN sees it.
type lanHandler Relay

func (l *lanHandler) Members(group netip.Addr, present bool) {
	r := (*Relay)(l)
	now := r.lock()
	defer r.unlock()
	switch delete(r.unjoined, group); {
	case present && r.join(now, group) == nil:
		r.unjoined[group] = true
	case r.members[group] != nil:
		r.members[group].lan = present
		r.release(now, group)
	}
}

func (l *lanHandler) Packet(group, source netip.AddrPort, payload []byte) {
	r := (*Relay)(l)
	now := r.lock()
	defer r.unlock()
	r.fromLAN = true
	r.router.Originate(now, router.Packet{Group: group, Source: source, Payload: payload})
	r.fromLAN = false
}

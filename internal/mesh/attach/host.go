package attach

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/timing/timerheap"
	"github.com/avsync/avsync/transport/routing"
)

// Event is something that has happened between a host and a relay.
type Event struct {
	Kind  EventKind
	Relay Peer
	Refusal
}

// EventKind is that of an [Event].
type EventKind uint8

// The kinds.
const (
	Attached   EventKind = iota // the relay serves the host, which had none
	Lost                        // it has stopped answering
	Moved                       // it serves the host in place of one that still could
	MoveFailed                  // it would not or did not get ready to
	Refused                     // it has a new refusal
)

// Host is a member that moves among relays. Call [Host.Advance] at each [Host.Deadline]. It is not safe for concurrent use.
type Host struct {
	notify func(Event)
	now    time.Time
	tickAt time.Time

	stations []*station // in order of preference
	// current is the one that we send by. next is getting ready to take over, and must be by nextBy.
	current, next *station
	nextBy        time.Time
	attached      bool
	moves         uint8
	heldTo        time.Time // until when we do not move by choice
	eagerTo       time.Time // until when we do so readily, as our address has changed
	recovery

	hello   hello
	copies  router.Copies
	numbers router.Numbers
	sent    repair.History // also what no relay was ready for
	links   repair.Links
	packet  router.Packet
	buf     []byte
}

// NewHost returns a host with no relays. notify must not call it.
func NewHost(now time.Time, notify func(Event)) *Host {
	return &Host{notify: notify, now: now, tickAt: now}
}

// SetRelays says which relays are in reach, the most preferred first. If the one in use is not, the host moves at once.
func (h *Host) SetRelays(now time.Time, relays ...Peer) {
	h.now = now
	stations := make([]*station, len(relays))
	for i, peer := range relays {
		if stations[i] = h.station(peer); stations[i] == nil {
			stations[i] = &station{peer: peer, link: h.links.Open(now, peer.Send), heard: now}
		}
	}
	if h.stations = stations; !slices.Contains(stations, h.next) {
		h.next = nil
	}
	if len(stations) > 0 && !slices.Contains(stations, h.current) {
		h.fallBack(stations[0])
	}
}

func (h *Host) station(peer Peer) *station {
	if i := slices.IndexFunc(h.stations, func(s *station) bool { return s.peer == peer }); i >= 0 {
		return h.stations[i]
	}
	return nil
}

// Relay returns the one in use, or being tried, and whether it serves the host.
func (h *Host) Relay() (relay Peer, attached bool) {
	if h.current == nil {
		return nil, false
	}
	return h.current.peer, h.attached
}

// Groups returns those that the host has joined.
func (h *Host) Groups() []netip.Addr { return slices.Clone(h.hello.groups) }

// SetGroups makes the host a member of just some groups, at most [MaxGroups]. It returns a mark for [Host.Answer].
func (h *Host) SetGroups(now time.Time, groups []netip.Addr) (mark uint32) {
	h.now, h.hello.groups = now, groups
	h.greetAll()
	return h.hello.seq
}

// Answer returns the last refusal of the relay in use, and whether that serves the host and has heard all that it said up to a mark.
func (h *Host) Answer(mark uint32) (refusal Refusal, ok bool) {
	if h.current == nil {
		return Refusal{}, false
	}
	return h.current.Refusal, h.attached && int32(h.current.seq-mark) >= 0
}

// Send sends a datagram to a group. While no relay is ready it is kept for a moment, and then lost, as on any network.
func (h *Host) Send(now time.Time, to netip.AddrPort, ttl, dscp uint8, payload []byte) {
	p := router.Packet{Seq: h.numbers.Next(now, to.Addr()), Group: routing.Group{Addr: to.Addr()}, Port: to.Port(), TTL: ttl, DSCP: dscp, Payload: payload}
	h.buf = p.Append(h.buf[:0])
	if h.sent.Add(now, h.buf); h.current != nil && h.resendFrom.IsZero() {
		h.current.link.Send(now, h.buf, false)
	}
}

// Receive takes a message from a relay, or nil for a sign that a way to it has opened. If that is
// a packet that the host has not had, it returns it, to be used before the next call.
func (h *Host) Receive(now time.Time, from Peer, message []byte) *router.Packet {
	h.now = now
	switch s := h.station(from); {
	case s == nil:
	case len(message) == 0:
		if !s.answering {
			h.greetAll()
		}
	case message[0] == welcomeType:
		if w, ok := parseWelcome(message); ok && (s.relay == 0 || int32(w.seq-s.seq) >= 0) {
			h.welcomed(s, w)
		}
	case repair.Owns(message):
		packet, repaired, _ := s.link.Receive(now, message)
		return h.take(s, packet, repaired)
	default:
		return h.take(s, message, false)
	}
	return nil
}

// take returns the packet in a datagram from a relay, if there is one that the host has not had.
func (h *Host) take(s *station, datagram []byte, repaired bool) *router.Packet {
	p := &h.packet
	if !p.Parse(datagram) {
		return nil
	}
	if s.heard, s.fedAt, p.Repaired = h.now, h.now, repaired; !h.copies.First(h.now, p.Origin, p.Real(), p.Seq) {
		return nil
	}
	return p
}

func (h *Host) welcomed(s *station, w welcome) {
	before := s.welcome
	if s.note(h.now, w); before.addr.IsValid() && before.addr != w.addr {
		h.readdressed(s)
	}
	if w.serving && !bytes.Equal(h.hello.ticket, w.ticket) && (s == h.current || h.hello.ticket == nil) {
		h.hello.ticket = bytes.Clone(w.ticket)
	}
	if s.ticket = nil; s == h.current && h.attached && w.Refusal != before.Refusal && w.Reason != 0 {
		h.notify(Event{Refused, s.peer, w.Refusal})
	}
	h.progress(s)
}

// greetAll sends a hello to every relay.
func (h *Host) greetAll() {
	h.hello.seq++
	for _, s := range h.stations {
		m := h.hello
		m.mobile = slices.ContainsFunc(h.stations, func(o *station) bool { return o != s && o.usable() })
		if m.serve, m.move = s == h.current || s == h.next || h.now.Before(s.keptTo), s.move; s == h.next && h.current.Reason != Stopping {
			m.previous = h.current.relay
		} else if s == h.current && !h.missedFrom.IsZero() {
			// More is missed while the hello is under way.
			m.previous, m.missed = h.previous, min(h.now.Sub(h.missedFrom)+cmp.Or(s.rtt, farthest)/2, router.MaxRecall)
		}
		m.report, m.roundTrip = s.link.Report(), s.sample
		s.asked(h.now, m.seq)
		h.buf = m.append(h.buf[:0])
		s.peer.Send(h.buf)
	}
}

// Deadline returns when [Host.Advance] next has work. Any call can bring it forward.
func (h *Host) Deadline() time.Time { return timerheap.Earliest(h.tickAt, h.links.Deadline()) }

// Advance does what is due by now.
func (h *Host) Advance(now time.Time) {
	if h.links.Advance(now); now.Before(h.tickAt) {
		return
	}
	// After a pause of our own, what relays have sent may not have been read yet.
	paused := now.Sub(h.tickAt) > helloInterval
	if h.now, h.tickAt = now, now.Add(helloInterval); !paused && h.current != nil {
		h.review()
	}
	h.greetAll()
}

// Close tells the relays that the host has gone.
func (h *Host) Close() {
	for _, s := range h.stations {
		s.peer.Send([]byte{byeType})
	}
}

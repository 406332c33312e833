// Package repair sends again what a link has lost, as a state machine with no I/O and no clock.
// It serves the links between relays, and those between a relay and its hosts.
//
// Each end numbers the packets that it sends. The other passes them on as they come, and asks for
// the holes with NACKs until they are filled or [Deadline] has passed. A budget keeps the repairs
// from adding to congestion. docs/repair.md has the rules, and docs/wire.md the messages.
package repair

import (
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/timing/timerheap"
)

// Deadline is how long a lost packet is asked for.
const Deadline = time.Second

// The first bytes of messages follow those of a router's datagrams. Each is followed by a number.
const (
	freshType  = 4 + iota // a packet
	passedType            // one that was repaired on an earlier hop
	resentType            // one that is sent again
	probeType             // no packet: the number is the next to be used
	nackType              // runs of missing numbers

	headerSize = 1 + 4
)

// Owns reports whether a message is one for [Link.Receive].
func Owns(message []byte) bool {
	return len(message) > 0 && message[0] >= freshType && message[0] <= nackType
}

// Unwrap returns the packet in a numbered message, and any other message as it is.
func Unwrap(message []byte) []byte {
	if len(message) > headerSize && message[0] >= freshType && message[0] <= resentType {
		return message[headerSize:]
	}
	return message
}

// Links is what the links of one relay or host share. Call [Links.Advance] at each [Links.Deadline].
// The zero value is ready. Neither it nor its links are safe for concurrent use.
type Links struct {
	// History has what they have sent. A packet that goes to many is in it once.
	History History

	timers timerheap.Timers[*Link]
	buf    []byte
}

// Link is one end of a link.
type Link struct {
	shared *Links
	send   func(message []byte)
	// numbering is set while the far end is known to take numbered packets.
	numbering bool
	marking   bool      // likewise, for packets with a DSCP
	wakeAt    time.Time // of its entry among the timers
	path      path
	out       sender
	in        receiver
	reported  reported
	stats     Stats
}

// Open returns a link that sends by a function, which must not keep the message.
func (ls *Links) Open(now time.Time, send func(message []byte)) *Link {
	// Numbers start from the clock, so that the far end can tell them from those of an earlier run.
	return &Link{shared: ls, send: send, out: sender{next: uint32(now.UnixMicro())}}
}

// Deadline returns when [Links.Advance] next has work, or the zero time.
func (ls *Links) Deadline() time.Time { return ls.timers.Next() }

// Advance sends the NACKs and probes that are due by now.
func (ls *Links) Advance(now time.Time) {
	for l, at, ok := ls.timers.Take(now); ok; l, at, ok = ls.timers.Take(now) {
		if at.Equal(l.wakeAt) {
			l.wakeAt = time.Time{}
			l.probe(now)
			l.ask(now)
			l.schedule()
		}
	}
}

// schedule sets the link's timer. One that is too early is left, as most are put off again and again.
func (l *Link) schedule() {
	if at := timerheap.Earliest(l.out.probeAt, l.in.askAt); !at.IsZero() && (l.wakeAt.IsZero() || at.Before(l.wakeAt)) {
		l.wakeAt = at
		l.shared.timers.Add(at, l)
	}
}

// Reset gives up on what is missing, and sends packets unnumbered until the far end's next report.
func (l *Link) Reset() {
	l.stats.In.Lost += uint64(l.in.open)
	l.reported.stale = true
	l.numbering, l.path, l.out, l.in = false, path{}, sender{next: l.out.next}, receiver{}
}

// Receive takes a message that the package [Owns]. It returns the packet in it, unless there is none or that is a
// spare copy, and whether that has been repaired on any hop. ok is false if the message is malformed.
func (l *Link) Receive(now time.Time, message []byte) (packet []byte, repaired, ok bool) {
	in := wire.NewReader(message)
	kind := in.U8()
	if kind == nackType {
		return nil, false, l.answer(now, &in)
	}
	number := in.U32()
	switch {
	case !in.OK() || kind != probeType && in.Len() == 0:
		return nil, false, false
	case kind == probeType:
		l.expect(now, number, number)
		return nil, false, true
	case !l.arrive(now, number, kind == resentType):
		return nil, false, true
	}
	return in.Rest(), kind != freshType, true
}

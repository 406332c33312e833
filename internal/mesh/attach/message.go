// Package attach is the two ends of a host's attachment to a relay, as state machines with no I/O and
// no clock. A [Server] is a relay's router with its local members, and a [Host] moves among servers.
//
// A host says hello to each relay that it knows, ten times a second, with all its groups. It asks
// one to serve them, and two while it moves. The rest stand by, and so it knows how near they are.
package attach

import (
	"net/netip"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/transport/linkstate"
)

// Peer is the far end of an attachment. What is sent to it may be lost or reordered.
type Peer interface {
	// Send must not keep the message.
	Send(message []byte)
	// Addr returns where it was last heard from.
	Addr() netip.AddrPort
}

// These follow the types of a router's datagrams, as packets go between the two ends too.
const (
	helloType   = 0x10 + iota // from a host
	welcomeType               // the answer
	byeType
)

const (
	helloInterval = 100 * time.Millisecond
	// A relay forgets a host after hostTimeout without a hello, and a host looks for another relay after relayTimeout without a word.
	hostTimeout, relayTimeout = 3 * time.Second, 400 * time.Millisecond
	// farthest is the round trip between a host and a relay that is allowed for where it is not known.
	farthest = 400 * time.Millisecond
	// MaxGroups is the most groups that one host can join.
	MaxGroups = 64
)

type hello struct {
	seq uint32
	// serve asks the relay to. mobile says that another would.
	serve, mobile bool
	// move changes each time that the host turns to a relay. It came from previous, which it last heard missed ago.
	move     uint8
	previous linkstate.ID
	missed   time.Duration
	ticket   []byte
	groups   []netip.Addr
	// roundTrip follows the report, and is the latest that the host has measured, or 0.
	report    repair.Report
	roundTrip time.Duration
}

func (h hello) append(b []byte) []byte {
	b = append(wire.U32(append(b, helloType), h.seq), wire.Bit(h.serve)|wire.Bit(h.mobile)<<1, h.move)
	b = append(append(wire.U16(wire.U32(b, h.previous), uint16(h.missed.Milliseconds())), byte(len(h.ticket))), h.ticket...)
	b = append(b, byte(len(h.groups)))
	for _, g := range h.groups {
		b = wire.Addr(b, g)
	}
	if h.report.Present() {
		b = wire.U32(h.report.Append(b), uint32(h.roundTrip.Microseconds()))
	}
	return b
}

// parse reads a hello, reusing the memory of its groups. Its ticket points into the message.
func (h *hello) parse(message []byte) bool {
	in := wire.NewReader(message[1:])
	h.seq = in.U32()
	bits := in.U8()
	h.serve, h.mobile, h.move, h.previous = bits&1 != 0, bits&2 != 0, in.U8(), linkstate.ID(in.U32())
	h.missed, h.ticket = time.Duration(in.U16())*time.Millisecond, in.Bytes(int(in.U8()))
	count := int(in.U8())
	for h.groups = h.groups[:0]; len(h.groups) < min(count, MaxGroups); {
		h.groups = append(h.groups, in.Addr())
	}
	if h.report, h.roundTrip = repair.ReadReport(&in), 0; h.report.Present() {
		h.roundTrip = time.Duration(in.U32()) * time.Microsecond
	}
	return in.OK() && count <= MaxGroups
}

// Refusal says why a relay does not do all that a host asks, or would not. It is zero if it does.
type Refusal struct {
	Reason Reason
	Group  netip.Addr // one that is refused
}

// Reason is that of a [Refusal].
type Reason uint8

// The reasons.
const (
	TooManyHosts Reason = iota + 1
	NotRelayed
	TooManyGroups
	OutOfScope
	// Stopping asks a host to move. It is served meanwhile.
	Stopping
)

type welcome struct {
	seq   uint32 // of the hello
	relay linkstate.ID
	// serving is set if it does, and ready once the groups should be arriving. cutOff says that all its links are down.
	serving, ready, cutOff bool
	Refusal
	addr   netip.AddrPort // where it sees the host
	ticket []byte
	report repair.Report
}

func (w welcome) append(b []byte) []byte {
	b = append(wire.U32(wire.U32(append(b, welcomeType), w.seq), w.relay), wire.Bit(w.serving)|wire.Bit(w.ready)<<1|wire.Bit(w.cutOff)<<2, byte(w.Reason))
	return w.report.Append(append(append(wire.AddrPort(wire.Addr(b, w.Group), w.addr), byte(len(w.ticket))), w.ticket...))
}

// parseWelcome returns a welcome whose ticket points into the message.
func parseWelcome(message []byte) (w welcome, ok bool) {
	in := wire.NewReader(message[1:])
	w.seq, w.relay = in.U32(), linkstate.ID(in.U32())
	bits := in.U8()
	w.serving, w.ready, w.cutOff, w.Refusal = bits&1 != 0, bits&2 != 0, bits&4 != 0, Refusal{Reason(in.U8()), in.Addr()}
	w.addr, w.ticket = in.AddrPort(), in.Bytes(int(in.U8()))
	w.report = repair.ReadReport(&in)
	return w, in.OK()
}

package relay

import (
	"net/netip"
	"time"

	"github.com/avsync/avsync/internal/wire"
)

// This file is the messages between a host and its relay, beside their packets.

const (
	helloType   = 0x10 + iota // from a host, with all its groups
	welcomeType               // the answer
	byeType
)

const (
	helloInterval = 100 * time.Millisecond
	// A relay forgets a host after hostLife without a hello, and a host looks for another relay after relayLife without an answer.
	hostLife, relayLife = 3 * time.Second, 600 * time.Millisecond
	// MaxHostGroups is the most groups that one host can join.
	MaxHostGroups = 64
	// A host may send to maxSentGroups. One stops counting after sentGroupLife without a packet.
	maxSentGroups, sentGroupLife = 256, 30 * time.Second
	// A host may change its groups changeRate times a second, and changeBurst at once.
	changeRate, changeBurst = 20, 2 * MaxHostGroups
)

type hello struct {
	seq    uint32
	groups []netip.Addr
}

func (h hello) append(b []byte) []byte {
	b = wire.U32(append(b, helloType), h.seq)
	for _, g := range h.groups {
		b = wire.Addr(b, g)
	}
	return b
}

// parse reads a hello, reusing the memory of its groups.
func (h *hello) parse(message []byte) bool {
	in := wire.NewReader(message[1:])
	for h.seq, h.groups = in.U32(), h.groups[:0]; in.Len() > 0 && len(h.groups) < MaxHostGroups; {
		h.groups = append(h.groups, in.Addr())
	}
	return in.OK() && in.Len() == 0
}

// refusal says why a relay does not do all that a host asks.
type refusal uint8

const (
	none refusal = iota
	tooManyHosts
	notRelayed
	tooManyGroups
)

type welcome struct {
	seq uint32 // of the hello
	refusal
	group netip.Addr // the first that is refused
}

func (w welcome) append(b []byte) []byte {
	return wire.Addr(append(wire.U32(append(b, welcomeType), w.seq), byte(w.refusal)), w.group)
}

func parseWelcome(message []byte) (welcome, bool) {
	in := wire.NewReader(message[1:])
	return welcome{in.U32(), refusal(in.U8()), in.Addr()}, in.OK()
}

package lan

import (
	"crypto/hmac"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
)

const (
	helloInterval = 100 * time.Millisecond
	// A relay listens for this long before it takes over, and is given up on after as long a silence.
	deadAfter = 600 * time.Millisecond
	maxRivals = 32
	// A key that has been replaced is good for as long as a tunnel's session, while the new one goes round.
	keyOverlap, maxOldKeys = 15 * time.Minute, 3
)

// election chooses the one relay of a LAN that forwards to and from it. It does no I/O.
type election struct {
	self    candidate
	key     []byte
	oldKeys []oldKey
	started time.Time
	// sent counts hellos in its low half. Its high half is random, and tells this run from others without a clock.
	sent     uint64
	rivals   map[uint32]*rival
	unheeded uint64 // hellos that were forged or replayed
	ticked   time.Time
}

func newElection(id, run uint32) election {
	return election{self: candidate{id: id}, sent: uint64(run) << 32, rivals: map[uint32]*rival{}}
}

type oldKey struct {
	key   []byte
	until time.Time
}

type candidate struct {
	id uint32
	// connected is set while it has a link to another relay, and active while it forwards.
	connected, active bool
}

// beats prefers a relay that is of use, and then the one that is already forwarding.
func (c candidate) beats(o candidate) bool {
	switch {
	case c.connected != o.connected:
		return c.connected
	case c.active != o.active:
		return c.active
	}
	return c.id < o.id
}

type rival struct {
	candidate
	counter uint64
	heard   time.Time
	// hearsUs is set if it gave back a counter of ours that is no older than echo, the latest
	// that it has. That keeps a hello from another LAN, or of an earlier run, from counting.
	hearsUs bool
	echo    uint64
}

const (
	helloVersion            = 1
	connectedBit, activeBit = 1, 2
	macSize                 = 16
)

func (e *election) setKey(now time.Time, key []byte) {
	if e.key != nil && !hmac.Equal(e.key, key) {
		e.oldKeys = append(e.oldKeys[max(len(e.oldKeys)+1-maxOldKeys, 0):], oldKey{e.key, now.Add(keyOverlap)})
	}
	e.key = key
}

// keys returns those that hellos are sent and accepted under.
func (e *election) keys(now time.Time) [][]byte {
	keys := [][]byte{e.key}
	for _, old := range e.oldKeys {
		if now.Before(old.until) {
			keys = append(keys, old.key)
		}
	}
	return keys
}

func mac(key, message []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(message)
	return h.Sum(nil)[:macSize]
}

// tick decides whether we forward, and returns the hello to send under each key.
func (e *election) tick(now time.Time) (hellos [][]byte) {
	if now.Sub(e.ticked) > deadAfter { // we have just started, or were stopped, and another may have taken over
		e.started, e.self.active = now, false
	}
	e.ticked = now
	e.decide(now)
	var bits byte
	if e.self.connected {
		bits |= connectedBit
	}
	if e.self.active {
		bits |= activeBit
	}
	e.sent++
	hello := wire.U64(wire.U32([]byte{helloVersion, bits}, e.self.id), e.sent)
	for id, r := range e.rivals {
		if now.Sub(r.heard) <= deadAfter {
			hello = wire.U64(wire.U32(hello, id), r.counter)
		}
	}
	for _, key := range e.keys(now) {
		hellos = append(hellos, slices.Concat(hello, mac(key, hello)))
	}
	return hellos
}

// decide gives way at once, but takes over only once no other relay forwards.
func (e *election) decide(now time.Time) {
	best, taken := true, false
	for _, r := range e.rivals {
		if r.hearsUs && now.Sub(r.heard) <= deadAfter {
			best, taken = best && e.self.beats(r.candidate), taken || r.active
		}
	}
	e.self.active = best && (e.self.active || !taken && now.Sub(e.started) >= deadAfter)
}

func (e *election) receive(now time.Time, hello []byte) {
	signed := max(len(hello)-macSize, 0)
	in := wire.NewReader(hello[:signed])
	version, bits, id, counter := in.U8(), in.U8(), in.U32(), in.U64()
	signs := func(key []byte) bool { return hmac.Equal(mac(key, hello[:signed]), hello[signed:]) }
	if !in.OK() || version != helloVersion || !slices.ContainsFunc(e.keys(now), signs) {
		e.unheeded++
		return
	}
	old := e.rivals[id]
	if id == e.self.id || old != nil && counter == old.counter { // it is sent by both IP versions, and under each key
		return
	}
	r := &rival{candidate: candidate{id, bits&connectedBit != 0, bits&activeBit != 0}, counter: counter, heard: now, echo: e.sent >> 32 << 32}
	restarted := old != nil && counter>>32 != old.counter>>32
	if old != nil {
		r.echo = old.echo
	}
	if restarted { // a later run has heard a later hello of ours
		r.echo++
	}
	for in.Len() >= 4+8 {
		if heard, echo := in.U32(), in.U64(); heard == e.self.id && r.echo <= echo && echo <= e.sent {
			r.hearsUs, r.echo = true, echo
		}
	}
	switch {
	case old == nil && len(e.rivals) == maxRivals,
		old != nil && !restarted && counter < old.counter,
		restarted && !r.hearsUs && now.Sub(old.heard) <= deadAfter:
		e.unheeded++
	default:
		e.rivals[id] = r
		e.decide(now)
	}
}

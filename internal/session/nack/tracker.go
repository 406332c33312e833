// Package nack decides when a receiver asks for lost packets, with the generic NACK of RFC 4585. It does no I/O.
package nack

import (
	"slices"
	"time"
)

const (
	// maxHoles bounds those that are tracked. A longer step in the numbers is a jump, and not a loss.
	maxHoles = 1024
	// MaxRequest is the most packets in one request, which then fits any datagram.
	MaxRequest = 250

	firstRoundTrip = 100 * time.Millisecond // until one has been measured
	// slack is added to each wait, for the scheduling of both ends.
	slack = 20 * time.Millisecond
	// recheck is the least wait for a gate that is shut.
	recheck = 5 * time.Millisecond

	// After maxUnanswered requests in a row, one goes each probeInterval until the sender answers.
	maxUnanswered = 16
	probeInterval = 2 * time.Second
)

// Tracker follows the holes in one stream's sequence numbers. A packet in order costs it a comparison.
type Tracker struct {
	// Horizon is how long after a loss is noticed the packet is still worth asking for.
	Horizon time.Duration

	next    uint16
	started bool
	holes   []hole // oldest first

	// patience is how long holes have lately taken to fill unasked: by a relay link, by FEC, or as packets were reordered.
	patience  time.Duration
	roundTrip time.Duration // 0 until measured

	sendAt     time.Time // of the request that is being dithered
	unanswered int
	quietUntil time.Time
}

type hole struct {
	sequence uint16
	tries    int // ours and those overheard
	noticed  time.Time
	// The first request and the latest.
	first, latest time.Time
}

// Arrive takes a packet's number, and whether it came as a retransmission. It reports whether that opened a hole.
func (t *Tracker) Arrive(now time.Time, sequence uint16, answer bool) (opened bool) {
	step := int(int16(sequence - t.next))
	switch {
	case step == 0 || !t.started || step > maxHoles || step < -maxHoles:
	case step < 0:
		t.fill(now, sequence, answer)
		return false
	default:
		t.expire(now)
		t.holes = slices.Delete(t.holes, 0, max(len(t.holes)+step-maxHoles, 0))
		for lost := t.next; lost != sequence; lost++ {
			t.holes = append(t.holes, hole{sequence: lost, noticed: now})
		}
		opened = true
	}
	t.next, t.started = sequence+1, true
	return opened
}

func (t *Tracker) find(sequence uint16) int {
	return slices.IndexFunc(t.holes, func(h hole) bool { return h.sequence == sequence })
}

func (t *Tracker) fill(now time.Time, sequence uint16, answer bool) {
	if answer {
		t.unanswered, t.quietUntil = 0, time.Time{}
	}
	i := t.find(sequence)
	if i < 0 {
		return
	}
	h := t.holes[i]
	t.holes = slices.Delete(t.holes, i, i+1)
	if !answer {
		took := now.Sub(h.noticed)
		t.patience = min(max(took+took/4, t.patience-t.patience/64), t.Horizon/2)
		return
	}
	t.patience -= t.patience / 8
	switch took := now.Sub(h.first); {
	case h.tries == 0:
	case t.roundTrip == 0:
		t.roundTrip = took
	case h.tries == 1:
		t.roundTrip += (took - t.roundTrip) / 8
	default: // which request was answered is unknown, but the path may have become slower
		t.roundTrip += (took - t.roundTrip) / 32
	}
}

func (t *Tracker) expire(now time.Time) {
	t.holes = slices.DeleteFunc(t.holes, func(h hole) bool { return now.Sub(h.noticed) > t.Horizon })
}

// Missing reports whether a packet is still wanted.
func (t *Tracker) Missing(sequence uint16) bool { return t.find(sequence) >= 0 }

// Asked reports whether a packet is missing and has been asked for.
func (t *Tracker) Asked(sequence uint16) bool {
	i := t.find(sequence)
	return i >= 0 && t.holes[i].tries > 0
}

// Overhear takes another receiver's request for a packet, whose answer will serve us too.
func (t *Tracker) Overhear(now time.Time, sequence uint16) {
	if i := t.find(sequence); i >= 0 && (t.holes[i].tries == 0 || !now.Before(t.ripe(&t.holes[i]))) {
		t.holes[i].ask(now)
	}
}

func (h *hole) ask(now time.Time) {
	if h.tries++; h.tries == 1 {
		h.first = now
	}
	h.latest = now
}

// ripe returns when a hole may next be asked for.
func (t *Tracker) ripe(h *hole) time.Time {
	switch {
	case h.tries == 0:
		return h.noticed.Add(t.patience)
	case t.roundTrip == 0:
		return h.latest.Add(firstRoundTrip * time.Duration(h.tries))
	}
	return h.latest.Add(t.roundTrip + t.roundTrip/4 + slack)
}

// Poll returns the packets to ask for now, if any, and when to call it again. That is the
// zero time while nothing is missing. The caller counts the request with [Gate.Feedback].
func (t *Tracker) Poll(now time.Time, g *Gate) (missing []uint16, next time.Time) {
	t.expire(now)
	if next = t.earliest(); next.IsZero() || now.Before(next) {
		t.sendAt = time.Time{}
		return nil, next
	}
	if t.sendAt.IsZero() {
		t.sendAt = now.Add(g.dither())
	}
	if !now.Before(t.sendAt) && !g.open() {
		t.sendAt = now.Add(recheck + g.dither())
	}
	if now.Before(t.sendAt) {
		return nil, t.sendAt
	}
	for i := range t.holes {
		if h := &t.holes[i]; !now.Before(t.ripe(h)) && len(missing) < MaxRequest {
			h.ask(now)
			missing = append(missing, h.sequence)
		}
	}
	t.sendAt = time.Time{}
	if t.unanswered++; t.unanswered >= maxUnanswered {
		t.quietUntil = now.Add(probeInterval)
	}
	return missing, t.earliest()
}

// earliest returns when the first hole may be asked for, or the zero time if there is none.
func (t *Tracker) earliest() (at time.Time) {
	for i := range t.holes {
		if ripe := t.ripe(&t.holes[i]); i == 0 || ripe.Before(at) {
			at = ripe
		}
	}
	if !at.IsZero() && at.Before(t.quietUntil) {
		return t.quietUntil
	}
	return at
}

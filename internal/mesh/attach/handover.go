package attach

import (
	"cmp"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/transport/linkstate"
)

// This file is when and how a host moves.
//
// If the move is foreseen, the next relay joins in advance (Blazevic and Le Boudec 6.2), and
// for a while the host hears both. If not, each end sends again what the other may have missed.

const (
	// A relay that has been left goes on serving for keep, for the packets that were under way to it.
	keep = 600 * time.Millisecond
	// A relay has prepareFor to get ready for a foreseen move, and holdFor before the host sends to it anyway after another.
	prepareFor, holdFor = 3 * time.Second, time.Second
	// Another relay is clearly better if it costs under two thirds, and 10 ms less, for betterFor.
	betterBy, betterFor = 10 * time.Millisecond, 3 * time.Second
	// A host stays with a relay for holdDown before it moves by choice, and for longer with one that it was told to move to.
	holdDown, pinnedFor = 10 * time.Second, time.Minute
)

// recovery is the state of a move that was not foreseen.
type recovery struct {
	previous linkstate.ID
	// missedFrom is when packets may have stopped reaching us, until a relay has been told.
	// resendFrom is the same for ours, which are held until a relay is ready or until resendBy.
	missedFrom, resendFrom, resendBy time.Time
}

// Move starts a foreseen move to one of the host's relays, and reports whether it can. An [Event] says how it ends.
func (h *Host) Move(now time.Time, to Peer) bool {
	s := h.station(to)
	if s == nil || s == h.current || h.next != nil || !h.attached {
		return false
	}
	h.now = now
	h.prepare(s, pinnedFor)
	h.greetAll()
	return true
}

// turnTo numbers moves across all relays, as one that has been out of reach may still remember the host.
func (h *Host) turnTo(s *station) {
	h.moves++
	s.move, s.turnedAt = h.moves, h.hello.seq
}

func (h *Host) prepare(s *station, stay time.Duration) {
	h.turnTo(s)
	h.next, h.nextBy, h.heldTo = s, h.now.Add(prepareFor), h.now.Add(stay)
}

// fallBack turns to a relay because the one in use is gone.
func (h *Host) fallBack(s *station) {
	if old := h.current; old != nil {
		if old.keptTo = h.now.Add(keep); old.relay != 0 && h.missedFrom.IsZero() && h.hello.ticket != nil {
			from := old.heard.Add(-old.rtt - helloInterval)
			h.recovery = recovery{old.relay, from, cmp.Or(h.resendFrom, from), h.now.Add(holdFor)}
		}
	}
	h.turnTo(s)
	h.current, h.next, h.attached, h.heldTo, s.heard = s, nil, false, h.now.Add(holdDown), h.now
	h.greetAll()
}

// progress acts on a welcome.
func (h *Host) progress(s *station) {
	switch {
	case int32(s.seq-s.turnedAt) <= 0: // it is of before we turned to it
	case s == h.next && s.Reason != 0 && (s.Refusal != h.current.Refusal || s.Reason == Stopping):
		h.abandon()
	case s == h.next && s.ready:
		h.current.keptTo = h.now.Add(keep + s.rtt)
		h.current, h.next, h.attached = s, nil, true
		h.notify(Event{Moved, s.peer, s.Refusal})
	case s == h.current && s.serving:
		if h.missedFrom = (time.Time{}); !h.attached {
			h.attached = true
			h.notify(Event{Attached, s.peer, s.Refusal})
		}
		if s.ready {
			h.resend()
		}
	case s == h.current:
		h.attached = false
	}
}

func (h *Host) abandon() {
	h.notify(Event{MoveFailed, h.next.peer, h.next.Refusal})
	h.next = nil
}

// resend sends what may not have got through. Relays drop what did.
func (h *Host) resend() {
	if from := h.resendFrom; !from.IsZero() {
		if oldest := h.now.Add(-router.MaxRecall); from.Before(oldest) {
			from = oldest
		}
		for datagram := range h.sent.Since(from) {
			h.current.link.Send(h.now, datagram, true)
		}
		h.resendFrom = time.Time{}
	}
}

// readdressed notes that a relay sees us at another address. We may be somewhere else, so the relays are measured anew.
func (h *Host) readdressed(s *station) {
	if s.count, s.rtt = 0, h.now.Sub(s.askedAt[s.seq%32]); s == h.current {
		h.heldTo, h.eagerTo, h.resendFrom = time.Time{}, h.now.Add(betterFor), cmp.Or(h.resendFrom, h.now.Add(-router.MaxRecall))
	}
}

// review gives up on what has taken too long, and moves if there is cause.
func (h *Host) review() {
	for _, s := range h.stations {
		s.answering = s.answering && h.now.Sub(s.heard) <= relayTimeout
	}
	if h.next != nil && h.now.After(h.nextBy) {
		h.abandon()
	}
	if h.attached && h.now.After(h.resendBy) {
		h.resend()
	}
	if h.attached && !h.current.answering {
		h.attached = false
		h.notify(Event{Kind: Lost, Relay: h.current.peer})
	}
	switch others := slices.DeleteFunc(slices.Clone(h.stations), func(s *station) bool { return s == h.current || !s.answering }); {
	case len(others) == 0:
	case !h.attached && (h.now.Sub(h.current.heard) > relayTimeout || h.current.Reason == TooManyHosts):
		// One that is getting ready is best, and then one that refuses nothing.
		for _, fits := range []func(*station) bool{func(s *station) bool { return s == h.next }, (*station).usable, func(s *station) bool { return s.Reason != TooManyHosts }} {
			if i := slices.IndexFunc(others, fits); i >= 0 {
				h.fallBack(others[i])
				return
			}
		}
	case h.attached && h.next == nil:
		h.choose(others)
	}
}

// choose moves to another relay that has been clearly better for long enough, or would serve what ours refuses.
func (h *Host) choose(others []*station) {
	wait, limit := betterFor, min(h.current.cost()*2/3, h.current.cost()-betterBy)
	if h.now.Before(h.eagerTo) {
		wait = 3 * helloInterval // its address has just changed, so the difference is likely to last
	}
	if h.current.Reason == Stopping {
		wait, h.heldTo = 0, time.Time{}
	}
	var best *station
	for _, s := range h.stations {
		if !slices.Contains(others, s) || !s.usable() || s.cost() >= limit && h.current.usable() {
			s.betterSince = time.Time{}
		} else if s.betterSince = cmp.Or(s.betterSince, h.now); h.now.Sub(s.betterSince) >= wait && (best == nil || s.cost() < best.cost()) {
			best = s
		}
	}
	if best != nil && h.now.After(h.heldTo) {
		h.prepare(best, holdDown)
	}
}

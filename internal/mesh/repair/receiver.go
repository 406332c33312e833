package repair

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/timing/timerheap"
)

const (
	// maxHoles are remembered. More are lost.
	maxHoles = 2048
	// A NACK has at most maxRuns, so that it fits any path, and follows the last by at least nackGap.
	maxRuns, nackGap = 96, time.Millisecond
)

// receiver is the receiving half of a link.
type receiver struct {
	synced bool
	next   uint32
	holes  []hole // in order
	open   int    // how many of them are missing
	// reordering is how late a packet has lately come without being lost. A hole is that old before it is asked for.
	reordering     time.Duration
	askAt, askedAt time.Time
}

type hole struct {
	foundAt time.Time
	due     time.Duration // after that
	number  uint32
	state   holeState
	asks    uint8
}

type holeState uint8

const (
	missing   holeState = iota
	abandoned           // but remembered, in case its repair is under way
	filled
)

// Missing returns how many packets the link is asking for.
func (l *Link) Missing() int { return l.in.open }

// expect notes that all before a number have been sent, and that next is the one to come. It reports false if that is old news.
func (l *Link) expect(now time.Time, number, next uint32) bool {
	r := &l.in
	ahead := int(int32(number - r.next))
	switch {
	case !r.synced || ahead > window || ahead < -2*window: // the far end has started again
		l.stats.In.Lost += uint64(r.open)
		*r = receiver{synced: true, holes: r.holes[:0], askedAt: r.askedAt}
	case ahead < 0:
		return false
	case ahead > 0:
		room := min(ahead, maxHoles-len(r.holes))
		for n := number - uint32(room); n != number; n++ {
			r.holes = append(r.holes, hole{foundAt: now, due: r.reordering, number: n})
		}
		r.open += room
		l.stats.In.Lost += uint64(ahead - room)
		r.askAt = timerheap.Earliest(r.askAt, r.spaced(now.Add(r.reordering)))
		l.ask(now)
		l.schedule()
	}
	r.next = next
	return true
}

// spaced returns the first time, from one on, at which a NACK may be sent. Many holes share fewer.
func (r *receiver) spaced(at time.Time) time.Time {
	if free := r.askedAt.Add(nackGap * time.Duration(min(1+r.open/8, 16))); free.After(at) {
		return free
	}
	return at
}

// arrive notes a packet, and reports whether to pass it on.
func (l *Link) arrive(now time.Time, number uint32, resent bool) bool {
	if !resent && l.expect(now, number, number+1) {
		return true
	}
	r := &l.in
	i, found := slices.BinarySearchFunc(r.holes, number, func(h hole, n uint32) int { return int(int32(h.number - n)) })
	if !found {
		return !resent
	}
	h := &r.holes[i]
	was := h.state
	switch h.state = filled; {
	case was == filled:
		return false
	case was == abandoned:
		l.stats.In.Late++
	case resent:
		r.open--
		l.stats.In.Lost++
		l.stats.In.Repaired++
		r.reordering -= r.reordering / 16
	default:
		r.open--
		r.reordering = min(max(r.reordering, now.Sub(h.foundAt)*5/4), l.path.median/2)
	}
	return true
}

// ask gives up on the holes that are too old, and sends a NACK if one is due.
func (l *Link) ask(now time.Time) {
	r := &l.in
	if r.askAt.IsZero() || now.Before(r.askAt) {
		return
	}
	r.holes = slices.DeleteFunc(r.holes, func(h hole) bool {
		return h.state == filled || h.state == abandoned && now.Sub(h.foundAt) >= Retention
	})
	r.askAt, r.askedAt = time.Time{}, now
	l.shared.buf = append(l.shared.buf[:0], nackType)
	nack := l.shared.buf
	for i := range r.holes {
		h := &r.holes[i]
		switch age := now.Sub(h.foundAt); {
		case h.state == abandoned:
		case age >= Deadline:
			h.state, h.due = abandoned, Retention
			r.open--
			l.stats.In.Lost++
		case age >= h.due:
			var listed bool
			if nack, listed = list(nack, h.number); listed {
				h.due, h.asks = min(age+l.askAgain(h.asks), Deadline), h.asks+1
			}
		}
		r.askAt = timerheap.Earliest(r.askAt, r.spaced(h.foundAt.Add(h.due)))
	}
	if l.shared.buf = nack; len(nack) > 1 {
		l.send(nack)
	}
}

// askAgain returns the wait after a hole has been asked for some times before. A round ends when its repair is overdue.
// NACKs are lost too, and are small, so each of the first rounds has three: at its start, a tenth of the way through,
// and a third. After those the far end is likely to be refusing, and is asked less and less often.
func (l *Link) askAgain(asks uint8) time.Duration {
	const eager = 3 * 3
	round := l.path.turnaround(asks/3+1) + l.path.spread + nackGap
	if asks >= eager {
		return round << (asks - eager)
	}
	return round * [...]time.Duration{3, 7, 20}[asks%3] / 30
}

// list adds a number to a NACK, and reports whether there was room.
func list(nack []byte, number uint32) ([]byte, bool) {
	const runSize = 4 + 1
	if len(nack) > runSize {
		run := nack[len(nack)-runSize:]
		if count := &run[4]; *count < math.MaxUint8 && binary.BigEndian.Uint32(run)+uint32(*count) == number {
			*count++
			return nack, true
		}
	}
	if len(nack) > maxRuns*runSize {
		return nack, false
	}
	return append(wire.U32(nack, number), 1), true
}

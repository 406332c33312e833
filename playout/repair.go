package playout

import (
	"slices"
	"time"
)

// This file waits for packets that were lost and are sent again. The buffer does not ask for
// them, and need not know who does: it sees only that gaps in the stream get filled, and how late.

const (
	// firstPatience is how long a gap is waited for while nothing is known of the path.
	firstPatience = 500 * time.Millisecond
	// A repair can be lost too, so a gap is given the time for this many of the slowest.
	repairRounds = 4
	// leastPatience allows for a busy sender on a short path.
	leastPatience = 100 * time.Millisecond
	// maxRepair is the slowest repair that is waited for.
	maxRepair = time.Second
	// repairMemory outlasts the time between losses on all but the cleanest paths.
	repairMemory = 2 * time.Minute
	// leastLag tells a repair from packets that merely changed places.
	leastLag = 2 * time.Millisecond
	// mostUnnoticed is how long a loss may usually go unnoticed, as only the next packet shows it. Longer is an outage or a stall.
	mostUnnoticed = 80 * time.Millisecond
)

// repairs is what has been learnt of a path's repairs. The zero value has seen none.
type repairs struct {
	recent [16]time.Duration // how far behind the fastest frames each came
	count  int
	lastAt time.Duration
	// usual is the delay that most of them need, and slowest that which all do.
	usual, slowest time.Duration
	// abandoned is when the packet that was last given up had been missed.
	abandoned time.Duration
	// doubted is set once a gap has been waited for in vain, until the next repair.
	doubted bool
}

func (r *repairs) add(now, delay time.Duration) {
	r.recent[r.count%len(r.recent)] = min(delay, maxRepair)
	r.count++
	sorted, n := r.recent, min(r.count, len(r.recent))
	slices.Sort(sorted[:n])
	// The rest are left to the policy, which covers them if they are frequent enough to break the contract.
	r.usual, r.slowest, r.lastAt, r.doubted = sorted[3*n/4], sorted[n-1], now, false
}

// expire forgets a path that has stopped losing packets, or repairing them, and reports whether it did.
func (r *repairs) expire(now time.Duration) bool {
	if r.count == 0 || now-r.lastAt < repairMemory {
		return false
	}
	*r = repairs{doubted: r.doubted}
	return true
}

// patience returns how long a gap is worth waiting for.
func (r *repairs) patience() time.Duration {
	learnt := min(max(repairRounds*r.slowest, leastPatience), maxRepair+firstPatience)
	switch {
	case !r.doubted:
		return max(learnt, firstPatience)
	case r.count > 0:
		return learnt
	}
	return 0
}

// fragile reports whether one lost packet spoils far more than its own moment, as it does in video.
func (b *Buffer) fragile() bool {
	const mpegAudio = 14
	switch b.cfg.Kind {
	case Audio: // a transport stream is buffered as sound is
		return b.timeline.rate == videoRate && b.firstType != mpegAudio
	case Auto:
		return b.timeline.rate != 0 || b.spanned
	}
	return true
}

func (b *Buffer) waitsForRepairs() bool { return b.cfg.Policy == PBC && b.fragile() }

// noteRepair learns from a packet that has been missed since some time, and holds the clock back for the next.
func (b *Buffer) noteRepair(now, missedAt, media time.Duration) {
	if !b.clock.running || now-missedAt < leastLag || !b.waitsForRepairs() {
		return
	}
	b.repairs.add(now, min(now-media-b.clock.fastest.value(), now-missedAt+mostUnnoticed)+b.cfg.MaxError)
	b.clock.cover(b.repairs.usual)
}

// awaitsRepair reports whether what is before the first whole frame has a gap that may yet be filled.
func (b *Buffer) awaitsRepair() bool {
	if b.bypass || !b.waitsForRepairs() {
		return false
	}
	for seq := b.queue.next; seq < b.ready; seq++ {
		if b.queue.held(seq) == nil {
			// Until repairs have been seen, a frame that needs nothing from the gap is not kept waiting.
			return b.repairs.count > 0 || !b.isKey(b.ready)
		}
	}
	return false
}

// giveUpAt returns when the first whole frame stops waiting for the gap before it.
func (b *Buffer) giveUpAt(head *slot) time.Duration {
	at := head.arrival.since + b.repairs.patience()
	if !b.clock.running {
		return min(at, head.arrival.since+b.cfg.MaxDelay)
	}
	return min(at, head.release+b.clock.fastest.value()+b.cfg.MaxDelay)
}

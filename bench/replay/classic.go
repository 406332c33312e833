package replay

import (
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/bench/trace"
)

// follow plays each packet a delay after it was sent, and discards one that
// comes later than that. aim is shown each arrival and returns the delay.
func follow(t trace.Trace, aim func(trace.Packet) time.Duration) Schedule {
	s := newSchedule(t)
	s.Boundary = nevers(len(t.Packets))
	var (
		waiting []int // in the order sent
		next    int   // nothing before it can be played
		now     time.Duration
		delay   time.Duration
	)
	playUntil := func(until time.Duration) {
		for ; len(waiting) > 0 && t.Packets[waiting[0]].Send+delay < until; waiting = waiting[1:] {
			i := waiting[0]
			s.Play[i], next = max(t.Packets[i].Send+delay, now), i+1
		}
	}
	for _, i := range t.Arrivals() {
		p := t.Packets[i]
		playUntil(p.Recv)
		now, delay = p.Recv, aim(p)
		if s.Boundary[i] = delay; i >= next && p.Delay() <= delay {
			at, _ := slices.BinarySearch(waiting, i)
			waiting = slices.Insert(waiting, at, i)
		}
	}
	playUntil(math.MaxInt64)
	return s
}

// fixed plays a margin behind the fastest packet so far.
func fixed(t trace.Trace, margin time.Duration) Schedule {
	fastest := time.Duration(math.MaxInt64)
	return follow(t, func(p trace.Packet) time.Duration {
		fastest = min(fastest, p.Delay())
		return fastest + margin
	})
}

// bestFixed looks at the whole trace to find the constant delay with the least penalty.
func bestFixed(t trace.Trace) Schedule {
	var delays []time.Duration
	for _, i := range t.Arrivals() {
		delays = append(delays, t.Packets[i].Delay())
	}
	slices.Sort(delays)
	s := newSchedule(t)
	play := func(delay time.Duration) {
		for i, p := range t.Packets {
			if s.Play[i] = trace.Never; !p.Lost() && p.Delay() <= delay {
				s.Play[i] = p.Send + delay
			}
		}
	}
	// The best delay is that of some packet. Each try leaves out 8% more of them.
	best, least := time.Duration(0), math.Inf(1)
	for late := 0; late < len(delays); late += 1 + late/12 {
		delay := delays[len(delays)-1-late]
		play(delay)
		if penalty := s.Score().Penalty; penalty < least {
			best, least = delay, penalty
		}
	}
	play(best)
	s.Boundary = slices.Repeat([]time.Duration{best}, len(t.Packets))
	return s
}

// meanDeviation is algorithm 1 of Ramjee, Kurose, Towsley and Schulzrinne
// (1994): the running mean of the delay plus four times its mean deviation,
// taken up at the start of each talkspurt.
func meanDeviation(t trace.Trace) Schedule {
	const (
		weight    = 1 - 0.998002
		talkspurt = 2 * time.Second // a trace has no pauses, so one is assumed this often
	)
	var (
		n               int
		base, delay     time.Duration
		mean, deviation float64
		spurtEnd        = trace.Never
	)
	return follow(t, func(p trace.Packet) time.Duration {
		if n++; n == 1 {
			base, deviation = p.Delay(), float64(5*time.Millisecond)
		}
		// A plain mean at first, or it would take half a minute to settle.
		w, d := max(weight, 1/float64(n+1)), float64(p.Delay()-base)
		mean += w * (d - mean)
		deviation += w * (math.Abs(d-mean) - deviation)
		if p.Send >= spurtEnd {
			spurtEnd, delay = p.Send+talkspurt, base+time.Duration(mean+4*deviation)
		}
		return delay
	})
}

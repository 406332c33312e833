// Package clocksync learns another machine's clock from messages that cross a path both ways.
//
// A message from the leader takes the path's delay plus the clocks' offset, and one to it takes the
// delay less the offset. Delays have a hard floor and a long tail, so the mean would follow stalls, and
// the least would rest on one message. They are fitted as a Gumbel distribution instead, in which
// every message counts, a fast one most, and a stalled one hardly more than a slow one.
package clocksync

import (
	"math"
	"slices"
	"time"
)

const (
	// Samples are kept for memory, but never fewer than leastKept or more than mostKept each way.
	memory              = 4 * time.Minute
	leastKept, mostKept = 32, 1024
	// Two crystals usually differ by crystal, and what is known of that goes stale by wander.
	crystal, wander = 60e-6, 0.5e-6
	// leastScale is the grain of RTCP's timestamps, in seconds.
	leastScale = 15e-6
)

// sample is one message. Its times are in seconds.
type sample struct {
	at      float64 // by our clock
	transit float64 // less what the first estimate explained, to keep the digits that matter
	gap     float64 // since the datagram before it
}

// belief is a value and its standard error, which is infinite if nothing is known.
type belief struct{ value, doubt float64 }

// Clock is a leader's clock, as seen from ours. Times count from any moment by each one's own clock.
type Clock struct {
	in, out []sample // from the leader, and to it
	fresh   int      // samples since the last fit

	base time.Duration
	// Our clock is ahead by base+offset at the time at, and gains drift a second.
	at            float64
	offset, drift belief
	delay         float64 // of the path, or 0 before it has been fitted
	// What was known at priorAt, before these samples.
	priorAt                 float64
	priorOffset, priorDrift belief

	scratch []float64
}

// Unknown returns a clock of which nothing is known.
func Unknown() *Clock {
	offset, drift := belief{0, math.Inf(1)}, belief{0, crystal}
	return &Clock{offset: offset, drift: drift, priorOffset: offset, priorDrift: drift}
}

// Exact returns a clock that ours is always ahead of by the same time.
func Exact(ahead time.Duration) *Clock { return &Clock{base: ahead} }

// Ahead returns how far our clock is ahead of the leader's at a time of ours.
func (c *Clock) Ahead(now time.Duration) time.Duration {
	return c.base + duration(c.offset.value+c.drift.value*(now.Seconds()-c.at))
}

// Doubt returns the standard error of that, and false until there has been a round trip.
// It leaves out the unevenness of the path, which no message can show.
func (c *Clock) Doubt() (time.Duration, bool) {
	if math.IsInf(c.offset.doubt, 1) {
		return 0, false
	}
	return duration(c.offset.doubt), true
}

// Trips returns the number of round trips that the clock rests on.
func (c *Clock) Trips() int { return min(len(c.in), len(c.out)) }

// Hand notes that another leader now keeps the same clock, over another path. That leader learnt it with some doubt,
// in no longer than the clock's age.
func (c *Clock) Hand(now, doubt, age time.Duration) {
	if _, known := c.Doubt(); !known {
		*c = *Unknown()
		return
	}
	driftDoubt := 2 * doubt.Seconds() / min(max(age, time.Second), memory).Seconds()
	c.in, c.out, c.delay, c.priorAt = c.in[:0], c.out[:0], 0, now.Seconds()
	c.priorOffset = belief{(c.Ahead(now) - c.base).Seconds(), max(math.Hypot(c.offset.doubt, doubt.Seconds()), leastScale)}
	c.priorDrift = belief{c.drift.value, min(max(math.Hypot(c.drift.doubt, driftDoubt), wander), crystal)}
}

// Received takes a message that the leader sent at a time of its own. It came gap after the datagram before it.
func (c *Clock) Received(sent, arrived, gap time.Duration) {
	if _, known := c.Doubt(); !known && len(c.in)+len(c.out) == 0 {
		c.base = arrived - sent
	}
	c.in = add(c.in, sample{arrived.Seconds(), (arrived - sent - c.base).Seconds(), gap.Seconds()})
	c.update(arrived, false)
}

// Delivered takes a message of ours that reached the leader at a time of its own.
func (c *Clock) Delivered(sent, arrived time.Duration) {
	c.out = add(c.out, sample{sent.Seconds(), (arrived - sent + c.base).Seconds(), math.Inf(1)})
	c.update(sent, true)
}

func add(samples []sample, s sample) []sample {
	for len(samples) >= mostKept || len(samples) >= leastKept && s.at-samples[0].at > memory.Seconds() {
		samples = samples[1:]
	}
	return append(samples, s)
}

func (c *Clock) update(now time.Duration, trip bool) {
	// A few more samples change little, so the work for each is constant.
	// With a clock to go on with, it is better to wait until the new path's spread shows.
	const spreadShows = 16
	ready := c.Trips() > 0 && (math.IsInf(c.priorOffset.doubt, 1) || len(c.in) >= spreadShows)
	if c.fresh++; ready && (c.fresh > (len(c.in)+len(c.out))/8 || len(c.in) < 16 || trip && len(c.out) < 16) {
		c.fresh = 0
		c.fit(now.Seconds())
	}
}

// floor returns the least transit one way, with the drift taken out, and how far the median is above it.
func (c *Clock) floor(samples []sample, sign float64) (least, spread float64) {
	c.scratch = c.scratch[:0]
	for _, s := range samples {
		c.scratch = append(c.scratch, s.transit-sign*c.drift.value*(s.at-c.at))
	}
	least = slices.Min(c.scratch)
	const enough = 63 // for a median
	recent := c.scratch[max(len(c.scratch)-enough, 0):]
	slices.Sort(recent)
	return least, recent[len(recent)/2] - recent[0]
}

// fit finds the likeliest offset, drift and delay.
func (c *Clock) fit(now float64) {
	warm := vector{c.offset.value + c.drift.value*(now-c.at), c.drift.value, c.delay}
	if c.at, c.offset.value = now, warm[0]; now-c.priorAt > memory.Seconds() && len(c.out) >= leastKept {
		c.priorOffset.doubt = math.Inf(1)
	}
	in, inSpread := c.floor(c.in, 1)
	out, outSpread := c.floor(c.out, -1)
	// A few samples show less than the whole spread, so at first a longer path is taken to be less steady.
	n := float64(len(c.in) + len(c.out))
	scale := max(max(inSpread, outSpread)/2*(1+4/n), (in+out)/2/(n*n), leastScale)
	x := vector{(in - out) / 2, c.drift.value, (in+out)/2 + scale}
	if c.delay != 0 && len(c.in) > 16 {
		x = warm
	} else if !math.IsInf(c.priorOffset.doubt, 1) { // one slow message must not lead the search astray
		x = vector{warm[0], warm[1], min(in-warm[0], out+warm[0]) + scale}
	}
	for range 8 {
		var e equations
		e.observe(c.in, 1, x, now, scale)
		e.observe(c.out, -1, x, now, scale)
		e.assume(vector{1, c.priorAt - now, 0}, x, c.priorOffset)
		e.assume(vector{0, 1, 0}, x, c.priorDrift)
		step, variance := e.solve()
		// The score is exponential, so a long step overshoots.
		size := (math.Abs(step[0]) + math.Abs(step[2]) + math.Abs(step[1])*(now-c.in[0].at)) / scale
		for i := range x {
			x[i] += step[i] / max(size/2, 1)
		}
		if math.IsNaN(size) || !(variance[0] > 0 && variance[1] > 0) {
			return
		}
		c.offset, c.drift, c.delay = belief{x[0], math.Sqrt(variance[0])}, belief{x[1], math.Sqrt(variance[1])}, x[2]
		if size < 0.2 {
			break
		}
	}
	c.drift.value = min(max(c.drift.value, -10*crystal), 10*crystal)
}

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }

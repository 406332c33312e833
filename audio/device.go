package audio

import "time"

// device is the clock of an output. Its samples are heard evenly, but it asks
// for them in bursts, and by a clock that is not quite the system's.
type device struct {
	next    time.Time     // when the next pull would come, were they even
	pulled  time.Duration // since the clock was set
	latency time.Duration // from the even time of a pull until it is heard
	// How much longer than their sound the pulls take, and its being heard.
	pace, heardPace float64
	heardFor        time.Duration // that the latency has been followed
	astray          int           // pulls in a row that were heard later than expected, or earlier if negative
	longest         time.Duration // of the pulls
	// The furthest that a pull has reached beyond its own time, in this period and the last.
	reach, lastReach, reachSince time.Duration
}

const (
	smoothing   = 2 * time.Second
	reachPeriod = 10 * time.Second
	// The clock is set again when a pull is maxSlip later than usual, as the output
	// has stalled, or is maxBurst early, as it keeps no time.
	maxSlip, maxBurst = 150 * time.Millisecond, time.Second
)

// pull notes a pull of some length, and returns the even time that it stands for.
func (d *device) pull(now time.Time, latency, length time.Duration) time.Time {
	slip := now.Sub(d.next)
	d.longest = max(d.longest, length)
	// An output that has played on while we were stalled asks for sound whose time has passed. Its clock is
	// as good as ever. Were that set again, the burst that catches up would pass for its usual way of asking.
	if latency < 0 && d.pulled > 0 && (slip+latency-d.latency).Abs() < maxSlip {
		slip, latency = 0, slip+latency
	}
	if d.pulled == 0 || slip > maxSlip+max(d.longest, d.lead()) || -slip > maxBurst+d.longest {
		*d, slip = device{next: now, longest: length}, 0
	}
	d.pulled += length
	// When a pull comes is noisy, but when it is heard may be known well. So each has a loop of its own, which
	// learns the output's drift too: a mean alone would trail it by 0.2 ms at 100 ppm.
	n, steady := float64(d.pulled)/float64(length), min(float64(length)/float64(smoothing), 1)
	follow := func(pace *float64, miss time.Duration, weight, paceWeight float64) time.Duration {
		*pace = min(max(*pace+paceWeight*float64(miss)/float64(length), -maxDrift), maxDrift)
		return time.Duration(weight*float64(miss) + *pace*float64(length))
	}
	moved := follow(&d.pace, slip, max(1/n, steady), steady*steady/4)
	miss := slip + latency - d.latency
	if d.heardFor += length; d.stepped(miss) {
		d.heardFor = length
		if min(slip, miss) > d.longest { // the output has paused, which is no more latency
			moved = min(slip, miss)
		}
	}
	// At first these weights make a least-squares line through all the pulls so far.
	n = float64(d.heardFor) / float64(length)
	heardWeight, paceWeight := max(2*(2*n-1)/(n*(n+1)), steady), max(6/(n*(n+1)), steady*steady/4)
	if d.heardFor == length {
		paceWeight = 0
	}
	d.latency += follow(&d.heardPace, miss, min(heardWeight, 1), paceWeight) - moved
	start := d.next.Add(moved)
	d.next = start.Add(length)

	if d.pulled-d.reachSince >= reachPeriod {
		d.reach, d.lastReach, d.reachSince = 0, d.reach, d.pulled
	}
	d.reach = max(d.reach, d.next.Sub(now))
	return start
}

// stepped notes how much later than expected a pull is heard, and reports whether the output's latency has changed.
func (d *device) stepped(miss time.Duration) bool {
	const step, proof = 500 * time.Microsecond, 30
	switch {
	case miss > step:
		d.astray = max(d.astray, 0) + 1
	case miss < -step:
		d.astray = min(d.astray, 0) - 1
	default:
		d.astray = 0
	}
	return d.astray == proof || d.astray == -proof
}

// lead is how long before its even time a sample may be asked for.
func (d *device) lead() time.Duration { return max(d.reach, d.lastReach) }

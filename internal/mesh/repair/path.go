package repair

import (
	"slices"
	"time"
)

// path is what a link's round trips say of it. It goes by the median and the least of the
// last few, so that a stall of either machine changes nothing.
type path struct {
	samples [8]time.Duration
	count   int
	// spread is how far the median is above the least.
	median, spread time.Duration
	// base is the round trip with no queue, and queued is set while there is a standing one.
	base   time.Duration
	queued bool
}

// Measure takes a sample of the link's round trip. It expects about ten a second.
func (l *Link) Measure(roundTrip time.Duration) {
	const (
		// Recent round trips that all exceed the base by tolerated, beyond their own spread, show a standing queue.
		tolerated = 15 * time.Millisecond
		// The base follows a longer route within some minutes.
		forgetting = 2048
	)
	p := &l.path
	if p.count == 0 || roundTrip < p.base {
		p.base = roundTrip
	}
	p.samples[p.count%len(p.samples)] = roundTrip
	p.count++
	samples := p.samples
	recent := samples[:min(p.count, len(samples))]
	slices.Sort(recent)
	p.median = recent[(len(recent)-1)/2]
	p.spread = p.median - recent[0]
	p.base += (recent[0] - p.base) / forgetting
	p.queued = recent[0]-p.base > tolerated+2*p.spread
}

// turnaround returns how long a repair takes to be missed, after some that have failed.
// On a short link it doubles, so that an outage is not met with a flood.
func (p *path) turnaround(failed uint8) time.Duration {
	const slack, unmeasured = 2 * time.Millisecond, 100 * time.Millisecond
	if p.count == 0 {
		return unmeasured
	}
	return max(p.median+p.spread+slack, slack<<min(failed, 8))
}

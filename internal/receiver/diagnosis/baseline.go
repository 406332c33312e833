package diagnosis

import (
	"math"
	"time"
)

const (
	// Any clock may be off by usualDrift. More is believed only if the whole call bears it out.
	usualDrift = 500e-6
	// A transit that grows faster than maxDrift is never taken for a clock, lest that hide a queue.
	maxDrift = 0.01
	// leastTrend is the number of periods that a trend needs.
	leastTrend = 4
)

// Baseline is the transit of a frame that nothing held up: one straight line for a whole call.
type Baseline struct {
	origin time.Duration
	slope  float64 // positive if the sender's clock is slow
}

// At returns the baseline at a time of arrival.
func (b Baseline) At(arrival time.Duration) time.Duration {
	return b.origin + time.Duration(b.slope*float64(arrival))
}

// under returns the highest line of a slope that no transit is below.
func under(periods []period, slope float64) Baseline {
	b := Baseline{slope: slope}
	for i, p := range periods {
		if above := p.floor - b.At(p.floorAt); i == 0 || above < 0 {
			b.origin += above
		}
	}
	return b
}

// trend returns the slope of the line that lies under all the floors and closest to them, which is
// the edge of their lower hull at the middle of the call (Moon, Skelly and Towsley, 1999).
// It is straight if nine floors in ten are within a tolerance of that line.
func trend(periods []period, tolerance time.Duration) (slope float64, straight bool) {
	if len(periods) < leastTrend {
		return 0, false
	}
	between := func(a, b *period) float64 { return float64(b.floor-a.floor) / float64(max(b.floorAt-a.floorAt, 1)) }
	var hull []*period
	for i := range periods {
		for n := len(hull); n > 1 && between(hull[n-2], hull[n-1]) >= between(hull[n-1], &periods[i]); n-- {
			hull = hull[:n-1]
		}
		hull = append(hull, &periods[i])
	}
	for middle := periods[len(periods)/2].floorAt; len(hull) > 2 && hull[1].floorAt < middle; {
		hull = hull[1:]
	}
	slope = between(hull[0], hull[1])
	line, near := under(periods, slope), 0
	for _, p := range periods {
		if p.floor-line.At(p.floorAt) <= tolerance {
			near++
		}
	}
	return slope, 10*near >= 9*len(periods)
}

// drift returns as much of a trend as is the sender's clock.
func drift(slope float64, straight bool) float64 {
	if math.Abs(slope) <= usualDrift || straight && slope <= maxDrift {
		return slope
	}
	return 0
}

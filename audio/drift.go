package audio

import (
	"math"
	"slices"
	"time"
)

// drift measures how much faster the sender's clock runs than the output's,
// from how its fastest packets gain on the sound that has been pulled.
type drift struct {
	readings [driftSpan + driftSlopes]reading // the newest first
	n        int
	rate     float64
}

type reading struct{ pulled, gain time.Duration }

// A reading is taken every driftPeriod, and slopes are taken across driftSpan of
// them. Their median is not moved by a change of route.
const (
	driftPeriod            = 5 * time.Second
	driftSpan, driftSlopes = 6, 24
	// Crystals are within these of each other. The rest is noise, or a queue that grows.
	minDrift, maxDrift = 2e-6, 1e-3
)

// due reports whether a reading is wanted after this much has been pulled.
func (d *drift) due(pulled time.Duration) bool {
	if pulled < d.readings[0].pulled { // the output's clock was set again
		d.n, d.readings[0].pulled = 0, 0
	}
	return pulled-d.readings[0].pulled >= driftPeriod
}

// add takes a reading: the media time of a packet that arrived now with the least delay.
func (d *drift) add(pulled, fastest time.Duration) {
	copy(d.readings[1:], d.readings[:])
	d.readings[0], d.n = reading{pulled, fastest - pulled}, min(d.n+1, len(d.readings))
	if d.n < 2*driftSpan {
		return
	}
	slopes := make([]float64, 0, driftSlopes)
	for i, newer := range d.readings[:d.n-driftSpan] {
		older := d.readings[i+driftSpan]
		slopes = append(slopes, float64(newer.gain-older.gain)/float64(newer.pulled-older.pulled))
	}
	slices.Sort(slopes)
	low, median, high := slopes[len(slopes)/4], slopes[len(slopes)/2], slopes[len(slopes)*3/4]
	// Drift is steady, so the slopes must agree on it.
	if d.rate = 0; math.Abs(median) > max(minDrift, high-low) && math.Abs(median) < maxDrift {
		d.rate = median
	}
}

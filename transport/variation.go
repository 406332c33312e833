package transport

import (
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

const (
	// floorPeriod trades two errors: drift within it counts as variation, and
	// a rise in delay that outlasts it stops counting.
	floorPeriod  = 5 * time.Second
	maxVariation = time.Minute
)

// Variation gathers percentiles of how much slower packets are than the
// fastest one. The fastest is taken from the last 5 to 10 seconds of traffic,
// so that drift between the two clocks does not build up. It uses about 20 kB
// however long it runs. The zero value is ready to use.
type Variation struct {
	micros *hdrhistogram.Histogram
	max    time.Duration

	periodEnd         time.Time // zero when there is no floor yet
	floor, olderFloor time.Duration
}

// Percentiles summarises a [Variation]. Max is exact, and the others are within
// 1%, up to a minute.
type Percentiles struct {
	P50, P95, P99, Max time.Duration
}

// Add records a delay that was measured at now. Delays may have any origin, and
// so be negative, as long as they all have the same one.
func (v *Variation) Add(now time.Time, delay time.Duration) {
	if v.micros == nil {
		v.micros = hdrhistogram.New(1, maxVariation.Microseconds(), 2)
	}
	if v.periodEnd.IsZero() {
		v.floor = delay
	}
	// However long a stall was, the floor from before it judges what follows.
	if v.periodEnd.IsZero() || !now.Before(v.periodEnd) {
		v.periodEnd, v.olderFloor, v.floor = now.Add(floorPeriod), v.floor, delay
	}
	v.floor = min(v.floor, delay)
	excess := delay - min(v.floor, v.olderFloor)
	v.max = max(v.max, excess)
	_ = v.micros.RecordValue(min(excess, maxVariation).Microseconds()) // fails only out of range
}

// Rebase says that the delays which follow have a new origin, as they do after
// a jump in the timestamps. The percentiles so far are kept.
func (v *Variation) Rebase() { v.periodEnd = time.Time{} }

// Percentiles summarises every delay added so far.
func (v *Variation) Percentiles() Percentiles {
	if v.micros == nil {
		return Percentiles{}
	}
	at := func(percentile float64) time.Duration {
		return min(time.Duration(v.micros.ValueAtPercentile(percentile))*time.Microsecond, v.max)
	}
	return Percentiles{P50: at(50), P95: at(95), P99: at(99), Max: v.max}
}

package transport

import (
	"testing"
	"time"
)

const ms = time.Millisecond

var epoch = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)

func near(t *testing.T, what string, got, want, tolerance time.Duration) {
	t.Helper()
	if (got - want).Abs() > tolerance {
		t.Errorf("%s is %v, want %v ± %v", what, got, want, tolerance)
	}
}

func TestVariationPercentiles(t *testing.T) {
	var v Variation
	if got := v.Percentiles(); got != (Percentiles{}) {
		t.Errorf("empty: got %+v", got)
	}
	for i := range time.Duration(10000) {
		v.Add(epoch.Add(i*20*ms), -time.Hour+i%100*ms)
	}
	p := v.Percentiles()
	near(t, "p50", p.P50, 49*ms, ms/2)
	near(t, "p95", p.P95, 94*ms, ms)
	near(t, "p99", p.P99, 98*ms, ms)
	near(t, "max", p.Max, 99*ms, 0)
	if size := v.micros.ByteSize(); size > 24<<10 {
		t.Errorf("uses %d bytes", size)
	}
}

func TestVariationIgnoresADayOfDrift(t *testing.T) {
	for _, ppm := range []time.Duration{-500, 500} {
		var v Variation
		for at := time.Duration(0); at < 24*time.Hour; at += time.Second {
			v.Add(epoch.Add(at), at/1e6*ppm)
		}
		near(t, "max", v.Percentiles().Max, 0, 5*ms)
	}
}

func TestVariationSeesAStallButNotANewOrigin(t *testing.T) {
	var v Variation
	v.Add(epoch, 0)
	v.Add(epoch.Add(90*time.Second), 90*time.Second)
	v.Rebase()
	v.Add(epoch.Add(91*time.Second), time.Hour)
	near(t, "max", v.Percentiles().Max, 90*time.Second, 0)
}

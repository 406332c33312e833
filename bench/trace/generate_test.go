package trace

import (
	"math"
	"slices"
	"testing"
	"time"
)

func generate(seed uint64, effects ...Effect) Trace {
	return Generate("", 2000*time.Second, Interval, seed, effects...)
}

func TestEffectsHaveTheirMeans(t *testing.T) {
	for name, tc := range map[string]struct {
		effect Effect
		want   time.Duration
	}{
		"gamma":      {Gamma(30*ms, 10*ms), 30 * ms},
		"heavy tail": {HeavyTail(20*ms, 3), 10 * ms},
		"steps":      {Steps(time.Second, 40*ms), 20 * ms},
		"drift":      {Drift(100), 100 * ms},
		"during":     {During(0, 500*time.Second, Gamma(40*ms, 0)), 10 * ms},
		// A stall of D holds up D of packets by D/2, and D² averages twice the mean's square.
		"spikes": {Spikes(4*time.Second, 200*ms, 1e9), 11 * ms},
	} {
		packets := generate(1, tc.effect).Packets
		var sum time.Duration
		for _, p := range packets {
			sum += p.Delay()
		}
		if mean := sum / time.Duration(len(packets)); (mean - tc.want).Abs() > tc.want/5 {
			t.Errorf("%s: mean delay %v, want %v", name, mean, tc.want)
		}
	}
}

func TestBurstyLoss(t *testing.T) {
	packets := generate(1, BurstyLoss(0.05, 4)).Packets
	var lost, runs float64
	for i, p := range packets[1:] {
		if p.Lost() {
			if lost++; !packets[i].Lost() {
				runs++
			}
		}
	}
	if share := lost / float64(len(packets)); math.Abs(share-0.05) > 0.005 || math.Abs(lost/runs-4) > 0.4 {
		t.Errorf("lost %.3f in runs of %.2f", share, lost/runs)
	}
}

func TestSeedsAndOrder(t *testing.T) {
	rough := Gamma(50*ms, 40*ms)
	if !slices.Equal(generate(1, rough).Packets, generate(1, rough).Packets) || slices.Equal(generate(1, rough).Packets, generate(2, rough).Packets) {
		t.Error("a trace is not a function of its seed")
	}
	if slices.IsSorted(generate(1, rough).Arrivals()) || !slices.IsSorted(generate(1, rough, InOrder).Arrivals()) {
		t.Error("packets should overtake each other, except in one queue")
	}
}

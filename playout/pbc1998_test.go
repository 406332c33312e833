package playout

import (
	"testing"
	"time"
)

func TestPBC1998Steps(t *testing.T) {
	const wait, nonWait, discard = -ms, ms, 5 * ms
	type run struct {
		n    int
		late time.Duration
	}
	for name, tc := range map[string]struct {
		runs []run
		want time.Duration
	}{
		// (0.01 × 820 − 0) × 2 ms / 20
		"wait fills": {[]run{{20, nonWait}, {800, wait}}, -820 * time.Microsecond},
		// 0.01 × 800 × 2 ms / 1
		"wait fills and nothing was late": {[]run{{800, wait}}, -16 * ms},
		// 2.1.13 is negative: 0.01 × 809 < 9
		"wait fills with no discards to spare": {[]run{{9, discard}, {800, wait}}, 0},
		// (10 − 0.01 × 100) × 2 ms / 5
		"discard fills": {[]run{{85, wait}, {5, nonWait}, {10, discard}}, 3600 * time.Microsecond},
		// (0.8 × 300 − 100) × 2 ms / 200
		"non-wait fills": {[]run{{100, wait}, {200, nonWait}}, 1400 * time.Microsecond},
	} {
		t.Run(name, func(t *testing.T) {
			contract, _ := Contract{}.Resolve()
			p := newClock(Config{Policy: PBC1998, Contract: contract}).policy.(*pbc1998)
			p.full = contract.thresholds(1000)
			var step time.Duration
			for _, r := range tc.runs {
				for range r.n {
					if step != 0 {
						t.Fatal("the clock moved before a counter was full")
					}
					step, _ = p.arrive(0, &sample{transit: r.late})
				}
			}
			if (step-tc.want).Abs() > time.Microsecond || p.count != (Counters{}) {
				t.Errorf("step %v and counters %+v, want %v and all reset", step, p.count, tc.want)
			}
		})
	}
}

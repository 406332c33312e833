package receiver

import (
	"math"
	"testing"
	"time"
)

func TestSettingsChangeWhilePlaying(t *testing.T) {
	for name, tc := range map[string]struct {
		change      func(*Settings)
		skew, delay float64
	}{
		"sync off":  {func(s *Settings) { s.Sync = false }, 60, 0},
		"offset":    {func(s *Settings) { s.AVOffset = 30 }, -30, 0},
		"min delay": {func(s *Settings) { s.MinDelay = 150 }, 0, 150},
	} {
		var s script
		s.send(0, 1, "a", 0, 10*ms)
		s.send(1, 2, "a", 0, 70*ms)
		r := s.playChanging(t, Config{}, time.Second, func(r *Receiver) {
			before := r.Settings()
			bad := before
			if bad.Sync, bad.MinDelay = false, 2*before.MaxDelay; r.Apply(bad) == nil || r.Settings() != before {
				t.Errorf("a minimum above the maximum gives %+v", r.Settings())
			}
			if tc.change(&before); r.Apply(before) != nil || r.Settings() != before {
				t.Errorf("%s: %+v, want %+v", name, r.Settings(), before)
			}
		})
		report := r.Report()
		if skew, delay := report.Sync[0].Playout.Recent, report.Streams[1].Delay; math.Abs(skew-tc.skew) > 3+max(tc.skew, 0)/20 || delay < tc.delay {
			t.Errorf("%s: a skew of %v ms and a delay of %v", name, skew, delay)
		}
	}
}

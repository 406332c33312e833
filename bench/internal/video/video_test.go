package video

import (
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/playout"
)

const ms = time.Millisecond

func TestScore(t *testing.T) {
	s := Path{}.Send(time.Minute, 1)
	var out []Output
	for frame, size := range s.sizes {
		out = append(out, Output{frame, size, captured(frame) + 30*ms})
	}
	if got := s.Score(out); got != (Score{Decodable: 1, Delay: 30 * ms}) {
		t.Errorf("a perfect stream scores %+v", got)
	}
	out[120].packets--
	if got := s.Score(slices.Delete(out, 205, 206)); got != (Score{Decodable: 0.95, Freezes: 2, Delay: 30 * ms}) {
		t.Errorf("with 30 and 45 frames broken it scores %+v", got)
	}
}

func TestTheZeroConfigUsesEveryRepair(t *testing.T) {
	for _, loss := range []float64{0.0005, 0.002, 0.01, 0.05} {
		for _, repair := range []time.Duration{50 * ms, 100 * ms, 200 * ms} {
			for seed := range uint64(3) {
				s := Path{Loss: loss, Repair: repair, Jitter: 3 * ms}.Send(5*time.Minute, seed)
				out, err := s.Ours(playout.Config{})
				if got := s.Score(out); err != nil || got.Decodable < 0.99 || got.Freezes >= 1 || got.Delay > repair+60*ms {
					t.Errorf("%g%% lost and repaired in %v, seed %d: %+v, %v", 100*loss, repair, seed, got, err)
				}
			}
		}
	}
}

package intermedia

import (
	"fmt"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/sim/netsim"
	"github.com/avsync/avsync/playout"
)

// These are the experiments of Liu 2.2. Run them with -v for the figures.

const settled, length = 60 * sec, 1000 * sec

func TestTestbed(t *testing.T) {
	for seed, tc := range []struct {
		policy            playout.Policy
		ppm, maxDiscarded float64
	}{
		{playout.PBC, 0, 0.013}, {playout.PBC, 0, 0.013}, {playout.PBC, 500, 0.013}, {playout.PBC, -500, 0.013},
		{playout.PBC1998, 0, 0.013}, {playout.PBC1998, 0, 0.013}, {playout.PBC1998, 500, 0.013},
		// The published rule sets the clock back only for discards beyond the
		// contract, so following a slow sender takes a steady excess of them.
		{playout.PBC1998, -500, 0.06},
	} {
		ppm := tc.ppm
		t.Run(fmt.Sprintf("%s, seed %d, drift %+g ppm", tc.policy, seed, ppm), func(t *testing.T) {
			alone := simAudio(netsim.TestbedAudio, uint64(seed))
			audio, video := simAudio(netsim.TestbedAudio, uint64(seed)), simVideo(netsim.TestbedVideo, uint64(seed))
			alone.drift, audio.drift, video.drift = ppm/1e6, ppm/1e6, ppm/1e6
			alone.policy, audio.policy, video.policy = tc.policy, tc.policy, tc.policy
			simulate(t, length, []*simStream{alone})
			simulate(t, length, []*simStream{audio, video})

			for name, s := range map[string]*simStream{"audio alone": alone, "audio": audio, "video": video} {
				discarded, jitter, delay := s.discarded(settled, length), deviation(s.syncErrors(settled, length)), s.delayAt(length-sec)
				t.Logf("%s: %.2f%% discarded, error deviation %v, final delay %v", name, 100*discarded, jitter, delay)
				// Uncorrected, the drift would come to 500 ms.
				if discarded >= tc.maxDiscarded || delay > 140*ms || s != video && jitter >= 800*time.Microsecond {
					t.Errorf("%s is outside its contract", name)
				}
			}
			skew := skews(audio, video, settled, length)
			t.Logf("audio to video: 99%% within %v, deviation %v", percentile(skew, 0.99), deviation(skew))
			if percentile(skew, 0.99) >= 10*ms || deviation(skew) > 2*ms {
				t.Error("audio and video are out of step")
			}
		})
	}
}

func TestStepUpIsFollowedQuicklyAndStepDownCautiously(t *testing.T) {
	const up, down, step = 300 * sec, 600 * sec, 50 * ms
	for _, policy := range []playout.Policy{playout.PBC, playout.PBC1998} {
		s := simAudio(netsim.TestbedAudio, 1)
		base := s.delay
		s.policy, s.delay = policy, func(at time.Duration) time.Duration {
			if at >= up && at < down {
				return base(at) + step
			}
			return base(at)
		}
		simulate(t, length, []*simStream{s})

		rise, fall := s.interval, s.interval
		for s.discarded(up+rise, up+rise+sec) > 0.1 {
			rise += s.interval
		}
		for s.delayAt(down+fall) > s.delayAt(up-sec)+5*ms {
			fall += s.interval
		}
		after := s.discarded(down, length)
		t.Logf("%s: followed up within %v and down within %v, with %.2f%% discarded after", policy, rise, fall, 100*after)
		if rise > 2*sec || fall < 10*rise || fall > 120*sec || after >= 0.013 {
			t.Errorf("%s does not follow the steps as it should", policy)
		}
	}
}

package audio

import (
	"testing"
	"time"

	"github.com/avsync/avsync/playout"
)

// phrases is a tone that pauses for the last half second of every two.
func phrases(rate int) signal {
	return func(i int64, c int) float32 {
		if i%int64(2*rate) >= int64(3*rate/2) {
			return 0
		}
		return tone(200, rate)(i, c)
	}
}

func TestSpeechCatchesUpOnlyInItsPauses(t *testing.T) {
	drop := func(now time.Duration) time.Duration { return map[bool]time.Duration{true: 200 * ms}[now < 20400*ms] }
	r := (&rig{Config: mono(16000), signal: phrases(16000), later: drop}).start(t)
	r.run(20400 * ms)
	before := r.renderer.Stats()
	r.run(100 * ms)
	if r.run(sec); r.renderer.Stats().Splices > before.Splices || r.renderer.lag < 180*ms || r.worstPicture() > ms {
		t.Errorf("in the phrase the sound is %v behind, and the picture %v off; %+v", r.renderer.lag, r.worstPicture(), r.renderer.Stats())
	}
	r.run(800 * ms)
	if r.run(sec); r.renderer.lag > maxLag || r.renderer.Stats().Cut > before.Cut || r.worstPicture() > ms {
		t.Errorf("after the pause the sound is %v behind, and the picture %v off; %+v", r.renderer.lag, r.worstPicture(), r.renderer.Stats())
	}
}

func TestMusicIsOnlyResampledForListening(t *testing.T) {
	for profile, spliced := range map[playout.Profile]bool{playout.Conversation: true, playout.Listening: false} {
		r := (&rig{Config: mono(8000), profile: profile, signal: tone(440, 8000), path: stalling(20*sec, 250*ms)}).start(t)
		r.run(5 * time.Minute)
		if s := r.renderer.Stats(); s.Splices > 0 != spliced || !spliced && (s.Underruns > 1 || r.renderer.lag.Abs() > maxGlide) {
			t.Errorf("%s: %v behind; %+v", profile, r.renderer.lag, s)
		}
	}
}

// A-law has no zero, so its silence is a small constant.
func TestPausesThatAreNotSilentAreStretchedToo(t *testing.T) {
	for name, background := range map[string]signal{
		"A-law's silence": func(int64, int) float32 { return 8.0 / 32768 },
		"a hum":           func(i int64, c int) float32 { return tone(100, 8000)(i, c) / 200 },
	} {
		speech := func(i int64, c int) float32 { return phrases(8000)(i, c) + background(i, c) }
		drop := func(now time.Duration) time.Duration { return map[bool]time.Duration{true: 80 * ms}[now < 20400*ms] }
		r := (&rig{Config: mono(8000), signal: speech, later: drop}).start(t)
		if r.run(28 * sec); r.renderer.lag.Abs() > maxLag {
			t.Errorf("with %s, the sound stays %v behind", name, r.renderer.lag)
		}
	}
}

func TestSoundWaitsForASlowerPictureWithoutAPause(t *testing.T) {
	for _, profile := range []playout.Profile{playout.Conversation, playout.Listening} {
		rise := func(now time.Duration) time.Duration {
			return 200*ms + map[bool]time.Duration{true: 100 * ms}[now > 20100*ms]
		}
		r := (&rig{Config: mono(16000), profile: profile, signal: phrases(16000), later: rise}).start(t)
		if r.run(20800 * ms); r.renderer.lag < minGlide {
			t.Errorf("%s: 0.7 s after the picture slowed, the sound is %v ahead", profile, -r.renderer.lag)
		}
	}
}

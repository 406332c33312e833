package playout

import (
	"math"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/sim/netsim"
)

// outcome is what a contract got on a path, once the clock had settled.
type outcome struct {
	delay, worstError, jitter time.Duration
	discarded                 float64
}

// under plays ten minutes over a steady path. A frame that the clock had to wait for counts as discarded.
func under(t *testing.T, c Contract, path netsim.Delay) (o outcome) {
	t.Helper()
	const frames, settling = 30000, 3000
	out, s := play(t, Config{Policy: PBC, Contract: c}, 0, jittery(frames, path))
	var sum, squares float64
	o.discarded, out = float64(s.Dropped.Late)/frames, out[settling:]
	for i := 1; i < len(out); i++ {
		// The error is how much later a frame played than the clock had planned when the last one did.
		late := max(delayOf(out[i])-(delayOf(out[i-1])-(out[i-1].at-out[i-1].Due.Sub(epoch))), 0)
		if o.delay += delayOf(out[i]) / time.Duration(len(out)); late >= c.MaxError {
			o.discarded += 1.0 / frames
			continue
		}
		o.worstError = max(o.worstError, out[i].at-out[i].Due.Sub(epoch))
		sum, squares = sum+float64(late), squares+float64(late)*float64(late)
	}
	n := float64(len(out))
	o.jitter = time.Duration(math.Sqrt(squares/n - sum*sum/n/n))
	return o
}

func TestEachTermOfTheContractIsMetAndCostsDelay(t *testing.T) {
	const us = time.Microsecond
	for term, contracts := range map[string][3]Contract{
		"E_max": {{4 * ms, 2 * ms, 0.002}, {10 * ms, 2 * ms, 0.002}, {20 * ms, 2 * ms, 0.002}},
		"J_max": {{10 * ms, 200 * us, 0.01}, {10 * ms, 600 * us, 0.01}, {10 * ms, 3 * ms, 0.01}},
		"L_max": {{4 * ms, 2 * ms, 0.001}, {4 * ms, 2 * ms, 0.01}, {4 * ms, 2 * ms, 0.05}},
	} {
		for _, path := range []netsim.Delay{netsim.TestbedAudio, netsim.TestbedVideo, {Mean: 60 * ms, Deviation: 20 * ms}, {Mean: 80 * ms, Deviation: 40 * ms}} {
			stricter := time.Hour
			for _, c := range contracts {
				o := under(t, c, path)
				t.Logf("%s, %v, %+v: %+v", term, path, c, o)
				if o.worstError > c.MaxError || o.jitter > c.MaxJitter || o.discarded > c.MaxLoss || o.delay >= stricter {
					t.Errorf("%s: on %v, %+v gives %+v, after a delay of %v", term, path, c, o, stricter)
				}
				stricter = o.delay
			}
		}
	}
}

// recurring returns sound that stalls for 200 ms every 3 s, until a frame.
func recurring(frames, until int) []arrival {
	in := audio(frames, 0, 0)
	for i := 500; i < until; i += 150 {
		stall(in, i, i+10)
	}
	return in
}

// gaps counts the times that the sound ran dry.
func gaps(out []played) (n int) {
	for i := 1; i < len(out); i++ {
		if out[i].at-out[i-1].at > 100*ms {
			n++
		}
	}
	return n
}

func TestTheWaitCounterLearnsThatStallsRecur(t *testing.T) {
	out, s := play(t, Config{Policy: PBC}, 0, recurring(6000, 5900))
	if n := gaps(out); n > 4 || s.Thresholds.Wait < 80 {
		t.Errorf("%d gaps in 36 stalls, with thresholds %+v", n, s.Thresholds)
	}
	out, s = play(t, Config{Policy: PBC}, 0, recurring(7000, 5900))
	if delay := delayOf(out[len(out)-1]); delay > 70*ms || s.Thresholds.Wait != 40 {
		t.Errorf("20 s after the last stall the delay is %v, with thresholds %+v", delay, s.Thresholds)
	}
}

func TestListeningHoldsItsDelayForMinutes(t *testing.T) {
	in := audio(60000, 0, 0)
	for i := 500; i < 10000; i += 1500 { // every 30 s, and each a little longer
		stall(in, i, i+20+i/3000)
	}
	out, s := play(t, Config{Policy: PBC, Profile: Listening}, 0, in)
	if n := gaps(out); n != 1 || s.Played != len(in) {
		t.Errorf("%d gaps; %+v", n, s)
	}
	for i := 1; i < len(out); i++ {
		if fall := delayOf(out[i-1]) - delayOf(out[i]); fall > 20*time.Microsecond {
			t.Fatalf("the delay falls by %v at frame %d, which resampling cannot follow", fall, i)
		}
	}
	if last := delayOf(out[len(out)-1]); last > delayOf(out[10000])/2 {
		t.Errorf("a quarter of an hour after the stalls, the delay is %v", last)
	}
}

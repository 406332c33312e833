package playout

import (
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/netsim"
)

// jittery returns n audio packets with independent gamma delays, which reorder them.
func jittery(n int, d netsim.Delay) []arrival {
	in, draw := audio(n, 0, 0), d.Sampler(1)
	for i := range in {
		in[i].at += draw()
	}
	return in
}

func delayOf(f played) time.Duration {
	return f.at - time.Duration(f.Packets[0].Timestamp/160)*20*ms
}

func TestPBCKeepsTheContractAndALooserOneIsFaster(t *testing.T) {
	for _, d := range []netsim.Delay{netsim.TestbedAudio, netsim.TestbedVideo, {Mean: 80 * ms, Deviation: 40 * ms}} {
		previous := time.Hour
		for _, loss := range []float64{0.001, 0.01, 0.05} {
			out, s := play(t, Config{Policy: PBC, Contract: Contract{MaxLoss: loss}}, 0, jittery(30000, d))
			var mean time.Duration
			for _, f := range out {
				mean += delayOf(f) / time.Duration(len(out))
			}
			discarded := float64(s.Dropped.Late) / float64(s.Packets)
			t.Logf("%v at %v: %.3f%% discarded, delay %v", d, loss, 100*discarded, mean)
			if discarded > loss || mean >= previous {
				t.Errorf("%v at %v: the contract is broken, or the delay is no less than %v", d, loss, previous)
			}
			previous = mean
		}
	}
}

func TestPBCWaitsOutAStallAndCatchesUp(t *testing.T) {
	in := audio(1000, 0, 0)
	for i := 500; i < 540; i++ {
		in[i].at = in[540].at
	}
	out, s := play(t, Config{Policy: PBC}, 0, in)
	if s.Played != len(in) {
		t.Fatalf("stats %+v", s)
	}
	if during, after := delayOf(out[500]), delayOf(out[800]); during != 800*ms || after > 30*ms {
		t.Errorf("delay %v at the stall and %v six seconds on", during, after)
	}
}

func TestPBCMovesDuringSilence(t *testing.T) {
	in := audio(60, 0, 0)
	for i := 10; i < 20; i++ {
		in[i].at = in[20].at
	}
	for i := 30; i < len(in); i++ { // a pause of 2 s
		in[i].at += 2 * time.Second
		in[i].Timestamp += 16000
	}
	out, _ := play(t, Config{Policy: PBC}, 0, in)
	if before, after := delayOf(out[29]), delayOf(out[30]); before < 100*ms || after > 70*ms {
		t.Errorf("delay %v before the pause and %v after", before, after)
	}
}

func TestPBCIsCausal(t *testing.T) {
	in := jittery(2000, netsim.Delay{Mean: 50 * ms, Deviation: 40 * ms})
	const cut = 20 * time.Second
	whole, _ := play(t, Config{Policy: PBC}, 0, in)
	part, _ := play(t, Config{Policy: PBC}, 0, slices.DeleteFunc(in, func(a arrival) bool { return a.at > cut }))
	for i := 0; whole[i].at <= cut; i++ {
		if part[i].at != whole[i].at || part[i].Packets[0] != whole[i].Packets[0] {
			t.Fatalf("frame %d depends on what arrived after it left", i)
		}
	}
}

func TestLevels(t *testing.T) {
	for d := time.Duration(0); d < 4*time.Second; d += 97 * time.Microsecond {
		if l := level(d); height(l) <= d || l > 0 && height(l-1) > d {
			t.Fatalf("%v is given level %d, of height %v", d, l, height(l))
		}
	}
}

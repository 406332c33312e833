package playout

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/sim/netsim"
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

// stall holds the packets from one index back until another arrives.
func stall(in []arrival, from, to int) []arrival {
	for i := from; i < to; i++ {
		in[i].at = in[to].at
	}
	return in
}

func TestPBCWaitsOutAStallAndCatchesUp(t *testing.T) {
	out, s := play(t, Config{Policy: PBC}, 0, stall(audio(1000, 0, 0), 500, 514))
	if s.Played != 1000 {
		t.Fatalf("stats %+v", s)
	}
	if during, after := delayOf(out[500]), delayOf(out[750]); during != 280*ms+gapExtra || after > 70*ms {
		t.Errorf("delay %v at the stall and %v five seconds on", during, after)
	}
	for i := 501; i < len(out); i++ {
		if step := out[i].at - out[i-1].at; step < 10*ms {
			t.Fatalf("frame %d follows after %v, which is more than half a frame early", i, step)
		}
	}
}

func TestPBCDropsOnlyTheStalePartOfABacklog(t *testing.T) {
	out, s := play(t, Config{Policy: PBC}, 0, stall(audio(1000, 0, 0), 500, 560))
	if delay := delayOf(out[500]); delay < 300*ms || delay > 370*ms || s.Dropped.Late != int(1200*ms+gapExtra-delay)/int(20*ms) {
		t.Errorf("resumed with a delay of %v, having dropped %d", delay, s.Dropped.Late)
	}
}

func TestPBCTakesALastingDelayForThePath(t *testing.T) {
	for marked, most := range map[bool]int{false: 5, true: 0} {
		in := audio(1000, 0, 0)
		for i := 500; i < len(in); i++ {
			in[i].at += 3 * time.Second
		}
		in[500].Marker = marked
		if _, s := play(t, Config{Policy: PBC}, 0, in); s.Dropped.Late > most {
			t.Errorf("marker %v: dropped %d after a step, want at most %d", marked, s.Dropped.Late, most)
		}
	}
}

func TestPBCBoundsWhatRepeatedStallsCost(t *testing.T) {
	in := audio(30001, 0, 0)
	for i := 250; i < 30000; i += 250 {
		stall(in, i, i+75)
	}
	// Were every stale frame dropped, that would be 24%.
	if _, s := play(t, Config{Policy: PBC}, 0, in); s.Dropped.Late > len(in)/100 || s.Contract != Unsteady {
		t.Errorf("stats %+v", s)
	}
}

func TestPBCSettlesWithinASecond(t *testing.T) {
	for name, in := range map[string][]arrival{
		"after a backlog": stall(audio(3000, 0, 0), 0, 75),
		"on a quiet path": jittery(3000, netsim.TestbedAudio),
		"on a rough path": jittery(3000, netsim.TestbedVideo),
	} {
		joined := slices.MinFunc(in, func(a, b arrival) int { return int(a.at - b.at) }).at
		out, s := play(t, Config{Policy: PBC}, 0, in)
		early := delayOf(out[slices.IndexFunc(out, func(f played) bool { return f.at >= joined+time.Second })])
		if final := delayOf(out[len(out)-1]); (early-final).Abs() > 30*ms || s.Dropped.Late > 3 {
			t.Errorf("%s: delay %v after a second and %v after a minute, %d dropped", name, early, final, s.Dropped.Late)
		}
	}
}

func TestPBCMovesDuringSilence(t *testing.T) {
	in := stall(audio(600, 0, 0), 500, 514)
	for i := 516; i < len(in); i++ { // a pause of 2 s
		in[i].at += 2 * time.Second
		in[i].Timestamp += 16000
	}
	out, _ := play(t, Config{Policy: PBC}, 0, in)
	if before, after := delayOf(out[515]), delayOf(out[516]); before < 150*ms || after > 70*ms {
		t.Errorf("delay %v before the pause and %v after", before, after)
	}
}

func TestDelayStaysWithinItsLimits(t *testing.T) {
	rough := netsim.Delay{Mean: 80 * ms, Deviation: 40 * ms}
	for _, policy := range []Policy{PBC, PBC1998} {
		out, s := play(t, Config{Policy: policy, MinDelay: 150 * ms}, 0, audio(3000, 0, 0))
		if i := slices.IndexFunc(out, func(f played) bool { return delayOf(f) != 150*ms }); i >= 0 || s.Contract != Met {
			t.Errorf("%s: frame %d does not wait MinDelay, or the contract is %s", policy, i, s.Contract)
		}
		out, s = play(t, Config{Policy: policy, MaxDelay: 40 * ms}, 0, jittery(3000, rough))
		// The fastest of recent frames takes up to about 25 ms.
		if i := slices.IndexFunc(out[100:], func(f played) bool { return delayOf(f) > 70*ms }); i >= 0 || s.Contract != DelayLimited {
			t.Errorf("%s: frame %d waits beyond MaxDelay, or the contract is %s", policy, 100+i, s.Contract)
		}
	}
	if _, s := play(t, Config{Policy: PBC}, 0, jittery(30000, rough)); s.Contract != Met {
		t.Errorf("with room to adapt, the contract is %s", s.Contract)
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

func TestPBCPlaysASenderThatStopsItsTimestampsInPauses(t *testing.T) {
	for _, pause := range []time.Duration{time.Second, 3 * time.Second, 30 * time.Second} {
		in := jittery(2000, netsim.Delay{Mean: 5 * ms, Deviation: ms})
		for i := range in {
			in[i].at += time.Duration(i/200) * pause
			in[i].Marker = i%200 == 0
		}
		if _, s := play(t, Config{Policy: PBC}, 0, in); s.Played != len(in) || s.Contract != Met || s.Delay > 30*ms {
			t.Errorf("with pauses of %v: %+v", pause, s)
		}
	}
}

func TestTelephoneEventsDoNotMoveTheClock(t *testing.T) {
	in := audio(1000, 0, 0)
	for i := 500; i < 900; i++ {
		if i%20 < 12 {
			in[i].Timestamp = in[i-i%20].Timestamp
		}
	}
	if _, s := play(t, Config{Policy: PBC}, 0, in); s.Played != len(in) || s.LateFrames > 0 || s.Delay > 6*ms {
		t.Errorf("stats %+v", s)
	}
}

func TestPBCDoesNotChaseStragglersWithinTheContract(t *testing.T) {
	in, random := jittery(30000, netsim.TestbedAudio), rand.New(rand.NewPCG(1, 1))
	for i := range in {
		if random.Float64() < 0.004 {
			in[i].at += 250 * ms
		}
	}
	out, _ := play(t, Config{Policy: PBC}, 0, in)
	if slow := len(slices.DeleteFunc(out, func(f played) bool { return delayOf(f) < 100*ms })); slow > len(in)/8 {
		t.Errorf("%d frames wait for them", slow)
	}
}

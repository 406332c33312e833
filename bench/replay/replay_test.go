package replay

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/internal/sim/voice"
	"github.com/avsync/avsync/playout"
)

const ms = time.Millisecond

func generate(length time.Duration, effects ...trace.Effect) trace.Trace {
	return trace.Generate("", length, trace.Interval, 7, effects...)
}

func rough() trace.Trace {
	return generate(2*time.Minute, trace.Gamma(40*ms, 15*ms), trace.Spikes(10*time.Second, 400*ms, 4), trace.BurstyLoss(0.02, 3))
}

func play(t *testing.T, name string, tr trace.Trace, cfg playout.Config) Schedule {
	t.Helper()
	p, err := Named(name)
	if own, heard := strings.CutSuffix(name, ThroughAudio); heard {
		p, err = Sound{Samples: voice.Speak(8000, time.Minute, 1), Rate: 8000}.Policy(playout.Policy(own)), nil
	}
	if err != nil {
		t.Fatal(err)
	}
	s, err := p.Play(tr, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestScore(t *testing.T) {
	// Ten seconds at 50 ms, then at 150 ms, with one packet lost and one that is late.
	s := newSchedule(generate(10*time.Second, trace.Gamma(30*ms, 0)))
	for i, p := range s.Packets {
		s.Play[i] = p.Send + 50*ms + 100*ms*time.Duration(i/250)
	}
	s.Packets[10].Recv, s.Play[10], s.Play[300] = trace.Never, trace.Never, trace.Never
	// The delay costs 3.6 and 13.997 points, and a harm of 0.4% + 0.5% costs 3.288.
	got, want := s.Score(), Score{Delay: 100, Late: 0.2, Wasted: 0.2, Shift: 0.501, Penalty: 12.087}
	for _, d := range []float64{got.Delay - want.Delay, got.Late - want.Late, got.Wasted - want.Wasted, got.Shift - want.Shift, got.Penalty - want.Penalty} {
		if math.Abs(d) > 0.001 {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	}
	var csv strings.Builder
	if err := s.WriteCSV(&csv); err != nil || !strings.Contains(csv.String(), "\n9,180000,210000,230000\n10,200000,,\n") {
		t.Errorf("wrote %.300q, %v", csv.String(), err)
	}
}

func TestEveryPolicyPlaysInOrderAndAfterArrival(t *testing.T) {
	for _, p := range append(Policies(), Policy{Name: "pbc+audio"}) {
		s, last, played := play(t, p.Name, rough(), playout.Config{}), trace.Never, 0
		for i, at := range s.Play {
			if at == trace.Never {
				continue
			}
			if s.Packets[i].Lost() || at < s.Packets[i].Recv || at < last {
				t.Fatalf("%s plays %+v at %v, after one at %v", p.Name, s.Packets[i], at, last)
			}
			last, played = at, played+1
		}
		if played < len(s.Packets)*85/100 {
			t.Errorf("%s plays only %d of %d", p.Name, played, len(s.Packets))
		}
	}
}

func TestCuttingATraceChangesNoEarlierDecision(t *testing.T) {
	whole := rough()
	for _, p := range append(Policies(), Policy{Name: "pbc+audio"}) {
		if p.Name == "best-fixed" {
			continue
		}
		full := play(t, p.Name, whole, playout.Config{})
		for cut := 7 * time.Second; cut < whole.Length(); cut += 13 * time.Second {
			part := trace.Trace{Packets: slices.Clone(whole.Packets[:cut/trace.Interval])}
			for i, at := range play(t, p.Name, part, playout.Config{}).Play {
				if at != full.Play[i] && (at != trace.Never && at < cut || full.Play[i] != trace.Never && full.Play[i] < cut) {
					t.Fatalf("%s: cut at %v, packet %d plays at %v and not %v", p.Name, cut, i, at, full.Play[i])
				}
			}
		}
	}
}

func TestStationaryTracesKeepEachContract(t *testing.T) {
	const length = 10 * time.Minute
	for name, tr := range map[string]trace.Trace{
		"narrow":              generate(length, trace.Gamma(7*ms, 3600*time.Microsecond)),
		"wide":                generate(length, trace.Gamma(80*ms, 40*ms)),
		"wide, in order":      generate(length, trace.Gamma(80*ms, 40*ms), trace.InOrder),
		"exponential":         generate(length, trace.Gamma(25*ms, 25*ms)),
		"heavy tail":          generate(length, trace.HeavyTail(10*ms, 2)),
		"heavy tail in order": generate(length, trace.HeavyTail(10*ms, 2), trace.InOrder),
	} {
		tighter := math.Inf(1)
		for _, loss := range []float64{0.001, 0.01, 0.05} {
			score := play(t, "pbc", tr, playout.Config{Contract: playout.Contract{MaxLoss: loss}}).Score()
			t.Logf("%s at %v: %.3f%% discarded, delay %.1f ms", name, loss, score.Late, score.Delay)
			if score.Late > 100*loss || score.Delay >= tighter {
				t.Errorf("%s at %v: the contract is broken, or the delay is no less than %.1f", name, loss, tighter)
			}
			tighter = score.Delay
		}
	}
}

func TestBaselinesHaveTheirDelays(t *testing.T) {
	steady := generate(time.Minute, trace.Gamma(30*ms, 0))
	for name, want := range map[string]float64{"fixed-200ms": 230, "best-fixed": 30, "pion": 30 + 49*20} {
		if got := play(t, name, steady, playout.Config{}).Score(); math.Abs(got.Delay-want) > 0.01 || got.Late != 0 {
			t.Errorf("%s: got %+v, want a delay of %v", name, got, want)
		}
	}
	// The mean deviation of a nearly normal delay is 0.8 of its standard deviation.
	if got := play(t, "mean-4dev", generate(5*time.Minute, trace.Gamma(100*ms, 5*ms)), playout.Config{}).Score(); math.Abs(got.Delay-116) > 1 {
		t.Errorf("mean-4dev: got %+v", got)
	}
}

func TestClocksThatDisagreeScoreAsIfTheFastestTookNoTime(t *testing.T) {
	const epochMicros = 1_800_000_000 * time.Second
	plain, skewed := rough(), rough()
	for i, p := range skewed.Packets {
		if skewed.Packets[i].Send += epochMicros; !p.Lost() {
			skewed.Packets[i].Recv -= time.Hour
		}
	}
	got, want := play(t, "pbc", skewed, playout.Config{}).Score(), play(t, "pbc", plain, playout.Config{}).Score()
	if math.Abs(got.Delay+millis(plain.Fastest())-want.Delay) > 0.01 || got.Late != want.Late {
		t.Errorf("got %+v, against %+v", got, want)
	}
}

func TestPullsAreNotCountedAsShift(t *testing.T) {
	for _, step := range []time.Duration{5 * ms, 23200 * time.Microsecond} {
		if got := play(t, "pbc+audio", trace.Generate("", time.Minute, step, 1, trace.Gamma(20*ms, ms)), playout.Config{}).Score(); got.Shift > 0.3 {
			t.Errorf("a packet every %v: %+v", step, got)
		}
	}
}

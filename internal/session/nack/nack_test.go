package nack

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

func at(d time.Duration) time.Time { return time.Unix(1e9, 0).Add(d) }

func newGate(group bool) *Gate { return NewGate(group, rand.New(rand.NewPCG(1, 2))) }

// missing returns a tracker that has missed packets 65535 and 0.
func missing() *Tracker {
	t := &Tracker{Horizon: time.Second}
	t.Arrive(at(0), 65534, false)
	t.Arrive(at(0), 1, false)
	return t
}

// requests returns the times at which a tracker asks when nothing more arrives.
func requests(t *Tracker, g *Gate, from time.Duration) (times []time.Duration) {
	for now := at(from); !now.IsZero(); {
		asked, next := t.Poll(now, g)
		if asked != nil {
			times = append(times, now.Sub(at(0)))
		}
		now = next
	}
	return times
}

func TestAsksAtOnceAndAgainUntilTheHorizon(t *testing.T) {
	if asked, _ := missing().Poll(at(0), newGate(false)); !slices.Equal(asked, []uint16{65535, 0}) {
		t.Errorf("asked for %v", asked)
	}
	if got, want := requests(missing(), newGate(false), 0), []time.Duration{0, 100 * ms, 300 * ms, 600 * ms, 1000 * ms}; !slices.Equal(got, want) {
		t.Errorf("asked at %v, want %v", got, want)
	}
}

func TestRepeatsFollowTheRoundTrip(t *testing.T) {
	tracker, g := missing(), newGate(false)
	tracker.Poll(at(0), g)
	tracker.Arrive(at(8*ms), 0, true)
	if got := requests(tracker, g, 8*ms); got[0] != 10*ms+slack {
		t.Errorf("asked again at %v", got)
	}
}

func TestAnothersRequestStandsForOurs(t *testing.T) {
	tracker := missing()
	tracker.Overhear(at(ms), 65535)
	tracker.Overhear(at(ms), 0)
	if got := requests(tracker, newGate(true), ms); got[0] < firstRoundTrip {
		t.Errorf("asked at %v", got)
	}
}

func TestHolesThatFillUnaskedAreWaitedFor(t *testing.T) {
	tracker := missing()
	tracker.Arrive(at(40*ms), 0, false)
	if got := requests(tracker, newGate(false), 40*ms); got[0] != 50*ms {
		t.Errorf("asked at %v", got)
	}
}

func TestAJumpIsNoLoss(t *testing.T) {
	tracker := Tracker{Horizon: time.Second}
	if tracker.Arrive(at(0), 1, false) || tracker.Arrive(at(0), 20000, false) {
		t.Error("a hole was opened")
	}
}

func TestTheGateCountsThoseThatItCannotHear(t *testing.T) {
	g := newGate(true)
	g.SetAudience(1, 10)
	g.Feedback(100 - overhead)
	if got := requests(missing(), g, 0); got != nil {
		t.Errorf("asked at %v with no credit", got)
	}
	paid := 0
	for ; !g.open(); paid++ {
		g.Media(1000 - overhead)
	}
	if paid != 27 { // 3.75% of which is ten requests
		t.Errorf("the gate opened after %d kB", paid)
	}
}

package lan

import (
	"testing"
	"time"
)

func relay(id uint32, key string) *election { return relayInRun(id, 5, key) }

func relayInRun(id, run uint32, key string) *election {
	e := newElection(id, run)
	e.self.connected, e.key = true, []byte(key)
	return &e
}

// meet lets two relays exchange hellos, and wants just the first to forward throughout. The second's clock is off by skew.
func meet(t *testing.T, now time.Time, length, skew time.Duration, a, b *election) time.Time {
	t.Helper()
	for end := now.Add(length); now.Before(end); now = now.Add(helloInterval) {
		fromA, fromB := a.tick(now), b.tick(now.Add(skew))
		for _, hello := range fromA {
			b.receive(now.Add(skew), hello)
		}
		for _, hello := range fromB {
			a.receive(now, hello)
		}
		if b.self.active || !a.self.active && now.Sub(epoch) > time.Second {
			t.Fatalf("after %v, forwarding: %v and %v", now.Sub(epoch), a.self.active, b.self.active)
		}
	}
	return now
}

func TestANewKeyGoesRound(t *testing.T) {
	a, b := relay(1, "old"), relay(2, "old")
	now := meet(t, epoch, 2*time.Second, 0, a, b)
	a.setKey(now, []byte("new"))
	a.setKey(now, []byte("new"))
	now = meet(t, now, 5*time.Minute, 0, a, b)
	b.setKey(now, []byte("new"))
	now = meet(t, now, keyOverlap, 0, a, b)
	before := a.unheeded
	if a.receive(now, relay(3, "old").tick(now)[0]); a.unheeded != before+1 || len(a.tick(now)) != 1 {
		t.Error("the old key is still in use")
	}
}

func TestARestartIsHeardWhateverTheClockAndAnEarlierRunIsNot(t *testing.T) {
	for _, run := range []uint32{4, 6} {
		a, b := relay(2, "k"), relay(3, "k")
		now := meet(t, epoch, 2*time.Second, 0, a, b)
		recorded := [][]byte{b.tick(now)[0], b.tick(now)[0]}
		now = meet(t, now, 5*time.Second, -time.Minute, a, relayInRun(3, run, "k"))
		before := a.unheeded
		if a.receive(now, recorded[0]); a.unheeded != before+1 {
			t.Errorf("run %d: a hello of the run before was not refused", run)
		}
		for _, hello := range recorded { // once the relay has gone
			if a.receive(now.Add(time.Second), hello); a.rivals[3].hearsUs {
				t.Errorf("run %d: a hello of the run before counts", run)
			}
		}
	}
}

func TestOneRelayForwards(t *testing.T) {
	now, a, b := epoch, relay(1, "k"), relay(2, "k")
	var lastHello []byte
	// run wants never two at once, and in the end the one given.
	run := func(step string, length time.Duration, want *election, lan ...*election) {
		t.Helper()
		for end := now.Add(length); now.Before(end); now = now.Add(helloInterval) {
			for _, e := range lan {
				lastHello = e.tick(now)[0]
				for _, other := range lan {
					other.receive(now, lastHello)
				}
			}
			if len(lan) == 2 && lan[0].self.active && lan[1].self.active {
				t.Fatalf("%s: both forward", step)
			}
		}
		if !want.self.active {
			t.Fatalf("%s: relay %d does not forward", step, want.self.id)
		}
	}
	run("alone", time.Second, b, b)
	run("the one that forwards stays", 2*time.Second, b, a, b)
	old := lastHello
	b.self.connected = false
	run("one with no link gives way", 300*time.Millisecond, a, a, b)
	run("it is still of use to its hosts when the other dies", 800*time.Millisecond, b, b)
	b.self.connected = true
	run("a stopped relay does not barge back in", time.Second, b, a, b)
	run("taking over", 800*time.Millisecond, a, a)

	a.receive(now, old)
	a.receive(now, relay(0, "other").tick(now)[0])
	if !a.self.active || a.unheeded != 2 {
		t.Errorf("active %v after a replayed and a forged hello; %d counted", a.self.active, a.unheeded)
	}
}

package lan

import (
	"testing"
	"time"
)

func TestOneRelayForwards(t *testing.T) {
	relay := func(id uint32, key string) *election {
		return &election{self: candidate{id: id, connected: true}, key: []byte(key), rivals: map[uint32]*rival{}}
	}
	now, a, b := epoch, relay(1, "k"), relay(2, "k")
	var lastHello []byte
	// run wants never two at once, and in the end the one given.
	run := func(step string, length time.Duration, want *election, lan ...*election) {
		t.Helper()
		for end := now.Add(length); now.Before(end); now = now.Add(helloInterval) {
			for _, e := range lan {
				lastHello = e.tick(now)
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
	a.receive(now, relay(0, "other").tick(now))
	if !a.self.active || a.unheeded != 2 {
		t.Errorf("active %v after a replayed and a forged hello; %d counted", a.self.active, a.unheeded)
	}
}

package timerheap

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestItemsComeByTimeAndThenInTurn(t *testing.T) {
	var a Timers[int]
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 1000 {
		a.Add(time.Unix(random.Int64N(50), 0), i)
	}
	last, lastAt, taken := -1, time.Unix(0, 0), 0
	for i, at, ok := a.Take(time.Unix(39, 0)); ok; i, at, ok = a.Take(time.Unix(39, 0)) {
		if at.Before(lastAt) || at.Equal(lastAt) && i < last {
			t.Fatalf("%d at %v follows %d at %v", i, at, last, lastAt)
		}
		last, lastAt, taken = i, at, taken+1
	}
	if next := a.Next(); taken < 700 || next.Unix() != 40 {
		t.Errorf("took %d, and the next is at %d", taken, next.Unix())
	}
}

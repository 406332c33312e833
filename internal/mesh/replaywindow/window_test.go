package replaywindow

import (
	"math/rand/v2"
	"testing"
)

func TestWindowAgreesWithAMap(t *testing.T) {
	var w Window
	random, all, highest := rand.New(rand.NewPCG(1, 1)), map[uint64]bool{}, uint64(1<<60)
	w.Add(highest)
	all[highest] = true
	for range 200_000 {
		reach := []uint64{3, 200, 3 * Span}[random.IntN(100)%34/16]
		n := highest - reach + random.Uint64N(reach+reach/2)
		want := !all[n] && n+Span >= highest
		if got := w.Add(n); got != want {
			t.Fatalf("%d behind: got %v", int64(highest-n), got)
		}
		all[n], highest = true, max(highest, n)
	}
}

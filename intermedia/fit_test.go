package intermedia

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestFitAveragesNoiseAndFindsDrift(t *testing.T) {
	truth := func(media time.Duration) time.Duration { return time.Hour + media + media/2500 } // 400 ppm
	rng := rand.New(rand.NewPCG(1, 0))
	var f fit
	var errs []time.Duration
	for media := time.Duration(0); media < 1000*sec; media += 5 * sec {
		f.add(media, truth(media)+time.Duration(rng.NormFloat64()*float64(3*ms)))
		errs = append(errs, f.wall(media+2*sec)-truth(media+2*sec))
	}
	// The last report alone would be 2 ms out at the median, and a level line 12 ms.
	if got := percentile(errs, 0.5); got > 1600*time.Microsecond {
		t.Errorf("median error %v", got)
	}
}

func TestFitRecoversFromABadFirstReport(t *testing.T) {
	var f fit
	f.add(0, time.Hour)
	f.add(sec, sec)
	f.add(2*sec, 2*sec)
	if got := f.wall(3 * sec); got != 3*sec {
		t.Errorf("wall = %v, want 3s", got)
	}
}

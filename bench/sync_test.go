package bench

import (
	"math"
	"testing"

	"github.com/avsync/avsync/playout"
)

func TestOnlyTheGroupClockKeepsPairsInStep(t *testing.T) {
	r, err := Sync{Pairs: Pairs(2)}.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range r.Figures {
		switch {
		case f.Clock != "group" && math.Abs(f.Mean) < 35:
			t.Errorf("in step without the group clock: %+v", f)
		case f.Clock == "group" && (f.P99 >= 10 || f.Deviation > 2): // what Liu measured (2.2.3)
			t.Errorf("out of step: %+v", f)
		case f.Clock == "group" && f.Policy == playout.PBC && max(f.AudioLate, f.VideoLate) > 1.3:
			t.Errorf("outside the contract: %+v", f)
		}
	}
}

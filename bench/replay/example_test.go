package replay_test

import (
	"fmt"
	"time"

	"github.com/avsync/avsync/bench/replay"
	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/playout"
)

func Example() {
	path := trace.Generate("steady", time.Minute, trace.Interval, 1, trace.Gamma(10*time.Millisecond, 4*time.Millisecond))
	policy, _ := replay.Named("pbc")
	schedule, _ := policy.Play(path, playout.Config{})
	fmt.Println("under 1% late:", schedule.Score().Late < 1)
	// Output: under 1% late: true
}

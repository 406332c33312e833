package trace_test

import (
	"fmt"
	"time"

	"github.com/avsync/avsync/bench/trace"
)

func ExampleGenerate() {
	t := trace.Generate("wi-fi", time.Minute, trace.Interval, 1, trace.Gamma(10*time.Millisecond, 4*time.Millisecond), trace.BurstyLoss(0.01, 3))
	fmt.Println(len(t.Packets))
	// Output: 3000
}

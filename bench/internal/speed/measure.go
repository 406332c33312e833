package speed

import (
	"runtime"
	"slices"
	"time"
)

// Cost is that of one packet.
type Cost struct {
	Nanoseconds, Allocations float64
}

// Measure runs the workloads in turns, so that a busy machine slows them alike,
// for about the given time each. It returns the median cost of each.
func Measure(each time.Duration, workloads ...Workload) ([]Cost, error) {
	const turns = 15
	costs, times, sizes := make([]Cost, len(workloads)), make([][]float64, len(workloads)), slices.Repeat([]int{100}, len(workloads))
	for turn := -2; turn < turns; turn++ { // the first two find a size
		for i, run := range workloads {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			took, err := run(sizes[i])
			if err != nil {
				return nil, err
			}
			perPacket := float64(max(took, 1)) / float64(sizes[i])
			runtime.ReadMemStats(&after)
			if turn < 0 {
				sizes[i] = min(max(int(float64(each/turns)/perPacket), 100), 1000*sizes[i])
				continue
			}
			times[i] = append(times[i], perPacket)
			costs[i].Allocations += float64(after.Mallocs-before.Mallocs) / float64(sizes[i]) / turns
		}
	}
	for i := range costs {
		slices.Sort(times[i])
		costs[i].Nanoseconds = times[i][turns/2]
	}
	return costs, nil
}

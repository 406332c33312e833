package bench

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"time"

	"github.com/avsync/avsync/bench/internal/speed"
	"github.com/avsync/avsync/bench/report"
)

// Speed measures what the playout buffer costs on this machine.
type Speed struct {
	Options
	// Each is how long each case is timed. The default is 300 ms.
	Each time.Duration
	// Streams is the number played at once. The default is 10,000.
	Streams int
}

// SpeedResult is what [Speed.Run] found.
type SpeedResult struct {
	Version  int        `json:"version"`
	Platform string     `json:"platform"`
	PushPop  []PushPop  `json:"push_pop"`
	Crowd    CrowdSpeed `json:"streams"`
}

// PushPop is the cost of pushing and popping a packet, with some number buffered.
type PushPop struct {
	Buffered        int     `json:"buffered"`
	Nanoseconds     float64 `json:"ns"`
	Allocations     float64 `json:"allocations"`
	PionNanoseconds float64 `json:"pion_ns"`
	PionAllocations float64 `json:"pion_allocations"`
	Ratio           float64 `json:"ratio"`
}

// CrowdSpeed is the cost of many streams of audio.
type CrowdSpeed struct {
	Count     int     `json:"count"`
	Core      float64 `json:"core_pct"`
	Megabytes float64 `json:"memory_mb"`
}

// Run takes the measurements.
func (e Speed) Run(ctx context.Context) (*SpeedResult, error) {
	r := &SpeedResult{Version: 1, Platform: fmt.Sprintf("%s, %s/%s", runtime.Version(), runtime.GOOS, runtime.GOARCH)}
	depths := []int{10, 50, 100, 1000, 10000}
	steps := steps{Options: e.Options, total: len(depths) + 1}
	for _, held := range depths {
		if err := steps.next(ctx, fmt.Sprintf("%d packets buffered", held)); err != nil {
			return nil, err
		}
		ours, err := speed.Ours(held)
		if err != nil {
			return nil, err
		}
		costs, err := speed.Measure(cmp.Or(e.Each, 300*ms), ours, speed.Pion(held))
		if err != nil {
			return nil, err
		}
		r.PushPop = append(r.PushPop, PushPop{
			Buffered: held, Nanoseconds: round(costs[0].Nanoseconds), Allocations: round(costs[0].Allocations),
			PionNanoseconds: round(costs[1].Nanoseconds), PionAllocations: round(costs[1].Allocations),
			Ratio: round(costs[0].Nanoseconds / costs[1].Nanoseconds),
		})
	}
	streams := cmp.Or(e.Streams, 10000)
	if err := steps.next(ctx, fmt.Sprintf("%d streams", streams)); err != nil {
		return nil, err
	}
	load, err := speed.Crowd(streams, 10*time.Second)
	r.Crowd = CrowdSpeed{Count: streams, Core: round(100 * load.Core), Megabytes: round(float64(load.Bytes) / 1e6)}
	return r, err
}

// Page lays the result out.
func (r *SpeedResult) Page() report.Page {
	pushPop := report.Table{Header: []string{"buffered", "avsync ns", "allocations", "pion ns", "allocations", "ratio"}}
	ours, pion := report.Series{Name: "avsync", Style: report.Joined, Colour: 1}, report.Series{Name: "pion", Style: report.Joined, Colour: 2}
	for _, c := range r.PushPop {
		pushPop.Add("%d\t%.1f\t%.2f\t%.1f\t%.2f\t%.3f", c.Buffered, c.Nanoseconds, c.Allocations, c.PionNanoseconds, c.PionAllocations, c.Ratio)
		ours.Points = append(ours.Points, report.Point{X: float64(c.Buffered), Y: c.Nanoseconds})
		pion.Points = append(pion.Points, report.Point{X: float64(c.Buffered), Y: c.PionNanoseconds})
	}
	crowd := report.Table{Header: []string{"streams", "% of one core", "memory MB"}}
	crowd.Add("%d\t%.1f\t%.0f", r.Crowd.Count, r.Crowd.Core, r.Crowd.Megabytes)
	return report.Page{
		Title: "Speed",
		Method: "Measured with " + r.Platform + ". The buffers are timed in turns, and each figure is the median of 15. pion's buffer starts with 50 packets by default. " +
			"The streams are 20 ms G.711, each packet parsed from new memory, on one core that also collects the garbage.",
		Sections: []report.Section{
			{Title: "Push and pop of one packet", Table: pushPop, Charts: []report.Chart{{
				Title: "Cost against depth", X: report.Axis{Label: "packets buffered", Log: true}, Y: report.Axis{Label: "time (ns)", Log: true},
				Series: []report.Series{ours, pion},
			}}},
			{Title: "Streams in real time", Table: crowd},
		},
	}
}

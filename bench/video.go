package bench

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/avsync/avsync/bench/internal/video"
	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/playout"
)

// Video measures what a viewer sees of video whose lost packets are sent again, beside pion's samplebuilder.
type Video struct {
	Options
	Config playout.Config
	// Length is that of each run. The default is 10 minutes.
	Length time.Duration
	Seed   uint64
}

// VideoResult is what [Video.Run] found.
type VideoResult struct {
	Version int            `json:"version"`
	Figures []VideoFigures `json:"results"`
}

// VideoFigures describes one buffer on one path.
type VideoFigures struct {
	Loss float64 `json:"loss_pct"`
	// Repair is how much later a lost packet comes, or 0 if it never does.
	Repair float64 `json:"repair_ms"`
	Buffer string  `json:"buffer"`
	// Decodable frames are whole, as are all since their key frame.
	Decodable float64 `json:"decodable_pct"`
	Freezes   float64 `json:"freezes_per_minute"`
	// Judder is the percentage of pictures that come over half a frame off their pace.
	Judder float64 `json:"judder_pct"`
	Delay  float64 `json:"delay_ms"`
}

// Run plays a stream over each path through each buffer.
func (e Video) Run(ctx context.Context) (*VideoResult, error) {
	paths := []video.Path{{}, {Loss: 0.0005}}
	for _, loss := range []float64{0.0005, 0.01, 0.05} {
		for _, repair := range []time.Duration{50 * ms, 100 * ms, 200 * ms} {
			paths = append(paths, video.Path{Loss: loss, Repair: repair})
		}
	}
	r, steps := &VideoResult{Version: 1}, steps{Options: e.Options, total: len(paths)}
	for _, path := range paths {
		if err := steps.next(ctx, fmt.Sprintf("%g%% loss", 100*path.Loss)); err != nil {
			return nil, err
		}
		path.Jitter = 3 * ms
		stream := path.Send(cmp.Or(e.Length, 10*time.Minute), e.Seed)
		add := func(buffer string, out []video.Output) {
			s := stream.Score(out)
			r.Figures = append(r.Figures, VideoFigures{
				Loss: 100 * path.Loss, Repair: millis(path.Repair), Buffer: buffer,
				Decodable: round(100 * s.Decodable), Freezes: round(s.Freezes), Judder: round(100 * s.Judder), Delay: round(millis(s.Delay)),
			})
		}
		ours, err := stream.Ours(e.Config)
		if err != nil {
			return nil, err
		}
		add("avsync", ours)
		for _, maxLate := range []uint16{100, 500} {
			add(fmt.Sprint("samplebuilder-", maxLate), stream.SampleBuilder(maxLate))
		}
	}
	return r, nil
}

// Page lays the result out.
func (r *VideoResult) Page() report.Page {
	table := report.Table{Labels: 3, Header: []string{"loss %", "repaired after", "buffer", "decodable %", "freezes a minute", "judder %", "delay ms"}}
	for _, f := range r.Figures {
		repair := "never"
		if f.Repair > 0 {
			repair = fmt.Sprintf("%g ms", f.Repair)
		}
		table.Add("%g\t%s\t%s\t%.1f\t%.1f\t%.1f\t%.0f", f.Loss, repair, f.Buffer, f.Decodable, f.Freezes, f.Judder, f.Delay)
	}
	return report.Page{
		Title: "Video under loss",
		Method: "3 Mbit/s at 25 frames a second, with a key frame every 2 s, is played in simulated time. A frame is decodable if it is whole, as are all since its key frame. " +
			"A freeze is 190 ms or more between pictures, as WebRTC counts it, and judder is the other pictures that come over 20 ms off their pace. Delay is from capture. " +
			"pion's samplebuilder is told how many packets it may hold, and has no clock, so its frames are shown as they leave.",
		Sections: []report.Section{{Title: "What a viewer sees", Table: table}},
	}
}

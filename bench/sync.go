package bench

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/avsync/avsync/bench/replay"
	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

// Pair is the sound and the picture of one sender. Their send times are on one clock.
type Pair struct {
	Name         string
	Audio, Video trace.Trace
}

// Sync measures how well pairs are kept in step: with no clock, with each
// stream's own clock, and with the group's (Liu 2.2.3).
type Sync struct {
	Options
	Pairs []Pair
	// Config's Policy is not used; both of ours are run.
	Config playout.Config
}

// SyncResult is what [Sync.Run] found.
type SyncResult struct {
	Version int           `json:"version"`
	Figures []SyncFigures `json:"results"`

	charts map[string][]report.Chart // by pair
}

// SyncFigures describes one way of playing a pair. The error is how much later
// a picture is than the sound captured just before it. Times are in milliseconds.
type SyncFigures struct {
	Pair      string         `json:"pair"`
	Clock     string         `json:"clock"`
	Policy    playout.Policy `json:"policy,omitempty"`
	Mean      float64        `json:"mean_error_ms"`
	Deviation float64        `json:"error_deviation_ms"`
	P99       float64        `json:"p99_error_ms"`
	// InSync is the percentage of pictures within EBU R37: from 60 ms before their sound to 40 ms after.
	InSync float64 `json:"within_r37_pct"`
	// Jitter is the deviation of the change in delay from one frame of sound to the next (Liu 2.2.1).
	Jitter    float64 `json:"audio_jitter_ms"`
	Delay     float64 `json:"audio_delay_ms"`
	AudioLate float64 `json:"audio_late_pct"`
	VideoLate float64 `json:"video_late_pct"`
}

var syncRuns = []struct {
	clock  string
	mode   intermedia.Mode
	policy playout.Policy
}{
	{"none", intermedia.Unsynchronised, ""},
	{"own", intermedia.Intramedium, playout.PBC},
	{"group", intermedia.Intermedia, playout.PBC1998},
	{"group", intermedia.Intermedia, playout.PBC},
}

// Run plays every pair in every way.
func (e Sync) Run(ctx context.Context) (*SyncResult, error) {
	r := &SyncResult{Version: 1, charts: map[string][]report.Chart{}}
	steps := steps{Options: e.Options, total: len(e.Pairs) * len(syncRuns)}
	for _, pair := range e.Pairs {
		errorAxis := report.Axis{Label: "picture after sound (ms)", FromZero: true}
		overTime := report.Chart{Title: "Audio/video error over time", X: report.Axis{Label: "time sent (s)"}, Y: errorAxis}
		spread := report.Chart{Title: "Its distribution", X: errorAxis, Y: report.Axis{Label: "pictures within it (%)"}}
		for n, run := range syncRuns {
			if err := steps.next(ctx, pair.Name); err != nil {
				return nil, err
			}
			audio, video := e.Config, e.Config
			audio.Policy, video.Policy, audio.Kind, video.Kind = run.policy, run.policy, playout.Audio, playout.Video
			played, err := replay.Group(replay.Stream{Trace: pair.Audio, Config: audio, Mode: run.mode}, replay.Stream{Trace: pair.Video, Config: video, Mode: run.mode})
			if err != nil {
				return nil, err
			}
			f := SyncFigures{Pair: pair.Name, Clock: run.clock, Policy: run.policy}
			points, values := f.measure(played[0], played[1])
			if len(values) < 2 {
				return nil, fmt.Errorf("%s has too few pictures played after its first second to measure", pair.Name)
			}
			r.Figures = append(r.Figures, f)
			if e.Charts {
				name, colour := run.clock+" "+string(run.policy), []int{0, 3, 2, 1}[n]
				overTime.Series = append(overTime.Series, report.Series{Name: name, Style: report.Dots, Colour: colour, Points: points})
				spread.Series = append(spread.Series, report.Series{Name: name, Style: report.Line, Colour: colour, Points: cumulative(values)})
				r.charts[pair.Name] = []report.Chart{overTime, spread}
			}
		}
	}
	return r, nil
}

// measure fills in the figures, and returns each picture's error with and without its time.
func (f *SyncFigures) measure(audio, video replay.Schedule) (points []report.Point, errs []float64) {
	// The faster stream plays alone until the slower one has been heard.
	const settling = time.Second
	var (
		sizes, steps []float64
		sound        = trace.Never // the delay of the latest sound
		next         int
	)
	for i, picture := range video.Packets {
		for ; next < len(audio.Packets) && audio.Packets[next].Send <= picture.Send; next++ {
			if delay, ok := audio.Delay(next); ok {
				if sound != trace.Never && picture.Send >= settling {
					steps = append(steps, millis(delay-sound))
				}
				sound = delay
			}
		}
		if delay, ok := video.Delay(i); ok && sound != trace.Never && picture.Send >= settling && next < len(audio.Packets) {
			e := millis(delay - sound)
			points, errs, sizes = append(points, report.Point{X: picture.Send.Seconds(), Y: e}), append(errs, e), append(sizes, math.Abs(e))
			if e >= -60 && e <= 40 {
				f.InSync++
			}
		}
	}
	score := audio.Score()
	f.Delay, f.AudioLate, f.VideoLate = round(score.Delay), round(score.Late), round(video.Score().Late)
	if len(errs) > 1 && len(steps) > 1 {
		slices.Sort(sizes)
		f.Mean, f.Deviation, f.P99 = round(stat.Mean(errs, nil)), round(stat.StdDev(errs, nil)), round(stat.Quantile(0.99, stat.Empirical, sizes, nil))
		f.InSync, f.Jitter = round(100*f.InSync/float64(len(errs))), round(stat.StdDev(steps, nil))
	}
	return points, errs
}

// Page lays the result out.
func (r *SyncResult) Page() report.Page {
	page := report.Page{Title: "Lip sync", Method: "Sound and picture are played in simulated time: as they arrive, by each stream's own clock, and by the group's. " +
		"The error is how much later a picture is than the sound captured just before it; the first second is left out. " +
		"EBU R37 allows the picture to be 40 ms late or 60 ms early. Jitter is the deviation of the change in delay between frames of sound. Times are in milliseconds."}
	for runs := range slices.Chunk(r.Figures, len(syncRuns)) {
		table := report.Table{Labels: 2, Header: []string{"clock", "policy", "mean error", "deviation", "99% within", "R37 %", "jitter", "delay", "audio late %", "video late %"}}
		for _, f := range runs {
			table.Add("%s\t%s\t%.2f\t%.2f\t%.2f\t%.1f\t%.2f\t%.1f\t%.2f\t%.2f",
				f.Clock, f.Policy, f.Mean, f.Deviation, f.P99, f.InSync, f.Jitter, f.Delay, f.AudioLate, f.VideoLate)
		}
		page.Sections = append(page.Sections, report.Section{Title: runs[0].Pair, Table: table, Charts: r.charts[runs[0].Pair]})
	}
	return page
}

package bench

import (
	"context"
	"time"

	"github.com/avsync/avsync/bench/internal/house"
	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/playout"
)

// Rooms measures how far apart receivers that play together are heard.
type Rooms struct {
	Options
	// Rooms is how many there are, and Length how long they play.
	Rooms  int
	Length time.Duration
	Seed   uint64
	Config playout.Config
}

// RoomsResult is what [Rooms.Run] found.
type RoomsResult struct {
	Version int            `json:"version"`
	Figures []RoomsFigures `json:"results"`

	charts []report.Chart
}

// RoomsFigures describes one kind of path. The spread is the time from the earliest room to the latest.
type RoomsFigures struct {
	Path      string  `json:"path"`
	Spread    float64 `json:"median_spread_ms"`
	SpreadP99 float64 `json:"p99_spread_ms"`
	LipSync   float64 `json:"p99_lip_sync_ms"`
	Delay     float64 `json:"delay_ms"`
	// Join is how long a room that starts after the others is silent, in the median.
	Join    float64 `json:"join_s"`
	Gaps    float64 `json:"gaps_pct"`
	Alone   int     `json:"alone"`
	Control float64 `json:"rtcp_pct"`
}

// Run plays the stream through a house on a LAN, and through one on Wi-Fi.
func (e Rooms) Run(ctx context.Context) (*RoomsResult, error) {
	r, steps := &RoomsResult{Version: 1}, steps{Options: e.Options, total: 2}
	for _, path := range []struct {
		name string
		draw house.Path
	}{{"LAN", house.LAN}, {"Wi-Fi", house.WiFi}} {
		if err := steps.next(ctx, path.name); err != nil {
			return nil, err
		}
		heard, err := house.Run(ctx, house.Config{
			Rooms: e.Rooms, Length: e.Length, Seed: e.Seed, Playout: e.Config,
			Path:  func(int) (down, up house.Path) { return path.draw, path.draw },
			Drift: 100e-6, ControlLoss: 0.1, Turnover: time.Minute, WallStep: e.Length / 2,
		})
		if err != nil {
			return nil, err
		}
		at := func(times []time.Duration, share float64) float64 {
			return round(millis(house.Percentile(times, share)))
		}
		r.Figures = append(r.Figures, RoomsFigures{
			Path: path.name, Spread: at(heard.Spreads, 0.5), SpreadP99: at(heard.Spreads, 0.99), LipSync: at(heard.LipSync, 0.99), Delay: at(heard.Delays, 0.5),
			Join: round(at(heard.Joins[min(e.Rooms, len(heard.Joins)):], 0.5) / 1000), Gaps: round(100 * heard.Gaps), Alone: heard.Alone, Control: round(100 * heard.ControlShare),
		})
		if e.Charts {
			series := report.Series{Name: path.name, Style: report.Line, Colour: 1}
			for i := 0; i < len(heard.Spreads); i += len(heard.Spreads)/2000 + 1 {
				series.Points = append(series.Points, report.Point{X: float64(i) / 10, Y: millis(heard.Spreads[i])})
			}
			r.charts = append(r.charts, report.Chart{
				Title: "Spread on " + path.name, X: report.Axis{Label: "time (s)"}, Y: report.Axis{Label: "ms", FromZero: true}, Series: []report.Series{series},
			})
		}
	}
	return r, nil
}

// Page lays the result out.
func (r *RoomsResult) Page() report.Page {
	table := report.Table{Labels: 1, Header: []string{"path", "spread", "99% within", "lip sync", "delay", "join, s", "gaps %", "alone", "RTCP %"}}
	for _, f := range r.Figures {
		table.Add("%s\t%.3f\t%.3f\t%.2f\t%.0f\t%.1f\t%.3f\t%d\t%.2f", f.Path, f.Spread, f.SpreadP99, f.LipSync, f.Delay, f.Join, f.Gaps, f.Alone, f.Control)
	}
	return report.Page{Title: "Rooms in step", Sections: []report.Section{{Title: "Rooms", Table: table, Charts: r.charts}},
		Method: "Receivers play 3 Mbit/s of sound and picture together in simulated time. Their clocks are hours apart, and they and the sound cards are off by up to 100 ppm. " +
			"Each misses 10% of the rooms' RTCP. Every minute one dies and another starts, every third death is the leader's, and the sender's wall clock steps once. " +
			"The spread is the time from the earliest room to the latest, read from their samples. Times are in milliseconds."}
}

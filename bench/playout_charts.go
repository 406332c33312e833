package bench

import (
	"slices"
	"time"

	"github.com/avsync/avsync/bench/replay"
	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/playout"
)

// chart plots one trace. The figures are those of the schedules, and then of other systems.
func (e Playout) chart(schedules []replay.Schedule, figures []Figures) ([]report.Chart, error) {
	contract, err := e.Config.Resolve()
	if err != nil {
		return nil, err
	}
	tradeOff, err := e.tradeOff(schedules[0].Trace, figures)
	return []report.Chart{overTime(figures[0].Policy, schedules[0], contract.MaxError), distributions(schedules, figures), tradeOff}, err
}

func overTime(policy string, s replay.Schedule, maxError time.Duration) report.Chart {
	played := report.Series{Name: "arrived and played", Style: report.Dots}
	late := report.Series{Name: "discarded", Style: report.Dots, Colour: 4}
	wait := report.Series{Name: "wait boundary", Style: report.Line, Colour: 1}
	discard := report.Series{Name: "discard boundary", Style: report.Dashes, Colour: 2}
	offset := s.ClockOffset()
	var slowest time.Duration
	for i, p := range s.Packets {
		if p.Lost() {
			continue
		}
		at := func(delay time.Duration) report.Point {
			return report.Point{X: (p.Send - s.Packets[0].Send).Seconds(), Y: millis(delay - offset)}
		}
		if slowest = max(slowest, p.Delay()-offset); s.Play[i] == trace.Never {
			late.Points = append(late.Points, at(p.Delay()))
		} else {
			played.Points = append(played.Points, at(p.Delay()))
		}
		// A packet that was held up meets the clock as it is much later, which would mislead.
		if s.Boundary != nil && s.Boundary[i] != trace.Never && s.Play[i] != trace.Never {
			wait.Points, discard.Points = append(wait.Points, at(s.Boundary[i])), append(discard.Points, at(s.Boundary[i]+maxError))
		}
	}
	return report.Chart{
		Title: "Delay over time, with " + policy, Wide: true,
		X:      report.Axis{Label: "time sent (s)"},
		Y:      report.Axis{Label: "delay (ms)", Log: slowest > 400*ms, Floor: 5, FromZero: true},
		Series: slices.DeleteFunc([]report.Series{played, late, discard, wait}, func(s report.Series) bool { return s.Points == nil }),
	}
}

// cumulative returns the percentage of values that are at most each value.
func cumulative(values []float64) []report.Point {
	const steps = 500
	slices.Sort(values)
	var points []report.Point
	for i := 0; i <= steps && len(values) > 0; i++ {
		points = append(points, report.Point{X: values[i*(len(values)-1)/steps], Y: 100 * float64(i) / steps})
	}
	return points
}

func distributions(schedules []replay.Schedule, figures []Figures) report.Chart {
	t := schedules[0].Trace
	offset := t.ClockOffset()
	var network []float64
	for _, i := range t.Arrivals() {
		network = append(network, millis(t.Packets[i].Delay()-offset))
	}
	c := report.Chart{
		Title: "Delay before and after playout",
		X:     report.Axis{Label: "delay (ms)", Log: true, Floor: 1}, Y: report.Axis{Label: "packets within it (%)"},
		Series: []report.Series{{Name: "on arrival", Style: report.Dashes, Points: cumulative(network)}},
	}
	for n, s := range schedules {
		var delays []float64
		for i := range s.Packets {
			if delay, ok := s.Delay(i); ok {
				delays = append(delays, millis(delay-offset))
			}
		}
		c.Series = append(c.Series, report.Series{Name: figures[n].Policy, Style: report.Line, Colour: n + 1, Points: cumulative(delays)})
	}
	return c
}

// tradeOff has a point for each policy, and for ours one at each of three contracts.
func (e Playout) tradeOff(t trace.Trace, figures []Figures) (report.Chart, error) {
	c := report.Chart{
		Title: "Delay against loss (ours at L_max 0.1%, 1% and 5%)",
		X:     report.Axis{Label: "mean delay (ms)", Log: true, Floor: 1}, Y: report.Axis{Label: "late or shifted (%)", FromZero: true},
	}
	for n, f := range figures {
		series := report.Series{Name: f.Policy, Style: report.Marks, Colour: n + 1, Points: []report.Point{{X: f.Delay, Y: f.Late + f.Shift}}}
		if policy := playout.Policy(f.Policy); n < len(e.Policies) && (policy == playout.PBC || policy == playout.PBC1998) {
			series.Style, series.Points = report.Joined, nil
			for _, loss := range []float64{0.001, 0.01, 0.05} {
				cfg := e.Config
				cfg.MaxLoss = loss
				s, err := e.Policies[n].Play(t, cfg)
				if err != nil {
					return c, err
				}
				score := s.Score()
				series.Points = append(series.Points, report.Point{X: score.Delay, Y: score.Late + score.Shift})
			}
		}
		c.Series = append(c.Series, series)
	}
	return c, nil
}

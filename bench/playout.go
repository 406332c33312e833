package bench

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/avsync/avsync/bench/replay"
	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/playout"
)

// Playout compares playout policies on the same traces.
type Playout struct {
	Options
	Traces   []trace.Trace
	Policies []replay.Policy
	Config   playout.Config
	// Others are figures for other systems. Those for traces that are not here are left out.
	Others []Figures
}

// PlayoutResult is what [Playout.Run] found.
type PlayoutResult struct {
	Version int       `json:"version"`
	Figures []Figures `json:"results"`
	// Reference is what the summary compares with: the first of the other
	// systems, or else the first policy.
	Reference string    `json:"reference"`
	Summary   []Summary `json:"summary"`

	charts map[string][]report.Chart // by trace
}

// Summary compares a policy with the reference, on the traces that both have.
// Its ratios are geometric means.
type Summary struct {
	Policy       string  `json:"policy"`
	Traces       int     `json:"traces"`
	PenaltyRatio float64 `json:"penalty_ratio"`
	WorstRatio   float64 `json:"worst_penalty_ratio"`
	WorstTrace   string  `json:"worst_trace"`
	DelayRatio   float64 `json:"delay_ratio"`
}

// Run plays every trace through every policy.
func (e Playout) Run(ctx context.Context) (*PlayoutResult, error) {
	r := &PlayoutResult{Version: 1, charts: map[string][]report.Chart{}}
	steps := steps{Options: e.Options, total: len(e.Traces) * len(e.Policies)}
	for _, t := range e.Traces {
		var schedules []replay.Schedule
		first := len(r.Figures)
		for _, p := range e.Policies {
			if err := steps.next(ctx, t.Name+", "+p.Name); err != nil {
				return nil, err
			}
			s, err := p.Play(t, e.Config)
			if err != nil {
				return nil, err
			}
			r.Figures, schedules = append(r.Figures, FiguresOf(p.Name, s)), append(schedules, s)
		}
		for _, f := range e.Others {
			if strings.EqualFold(f.Trace, t.Name) {
				f.Trace = t.Name
				r.Figures = append(r.Figures, f)
			}
		}
		if e.Charts && len(schedules) > 0 {
			var err error
			if r.charts[t.Name], err = e.chart(schedules, r.Figures[first:]); err != nil {
				return nil, err
			}
		}
	}
	for _, f := range e.Others {
		if !slices.ContainsFunc(r.Figures, func(o Figures) bool { return o.Policy == f.Policy }) {
			return nil, fmt.Errorf("%s has figures for none of these traces; it names traces such as %q", f.Policy, f.Trace)
		}
	}
	if len(e.Others) > 0 {
		r.summarise(e.Others[0].Policy)
	} else if len(e.Policies) > 0 {
		r.summarise(e.Policies[0].Name)
	}
	return r, nil
}

// FiguresOf scores what a policy did.
func FiguresOf(policy string, s replay.Schedule) Figures {
	score := s.Score()
	f := Figures{
		Trace: s.Name, Policy: policy, Wasted: new(round(score.Wasted)),
		Delay: round(score.Delay), Late: round(score.Late), Shift: round(score.Shift), Penalty: round(score.Penalty),
	}
	if s.Sound != nil {
		f.Splices = new(round(float64(s.Sound.Splices) / max(s.Length(), time.Second).Minutes()))
	}
	return f
}

func (r *PlayoutResult) summarise(reference string) {
	r.Reference = reference
	// A figure of 0 would make any ratio infinite.
	ratio := func(a, b float64) float64 { return max(a, 0.01) / max(b, 0.01) }
	for _, f := range r.Figures {
		ref := slices.IndexFunc(r.Figures, func(o Figures) bool { return o.Trace == f.Trace && o.Policy == reference })
		if ref < 0 {
			continue
		}
		i := slices.IndexFunc(r.Summary, func(s Summary) bool { return s.Policy == f.Policy })
		if i < 0 {
			i, r.Summary = len(r.Summary), append(r.Summary, Summary{Policy: f.Policy})
		}
		s, penalty := &r.Summary[i], ratio(f.Penalty, r.Figures[ref].Penalty)
		s.Traces++
		s.PenaltyRatio += math.Log(penalty)
		s.DelayRatio += math.Log(ratio(f.Delay, r.Figures[ref].Delay))
		if penalty > s.WorstRatio {
			s.WorstRatio, s.WorstTrace = penalty, f.Trace
		}
	}
	for i := range r.Summary {
		s := &r.Summary[i]
		n := float64(s.Traces)
		s.PenaltyRatio, s.DelayRatio, s.WorstRatio = round(math.Exp(s.PenaltyRatio/n)), round(math.Exp(s.DelayRatio/n)), round(s.WorstRatio)
	}
}

func ifKnown(format string, figure *float64) string {
	if figure == nil {
		return "-"
	}
	return fmt.Sprintf(format, *figure)
}

// Page lays the result out.
func (r *PlayoutResult) Page() report.Page {
	page := report.Page{Title: "Playout policies", Method: "Each trace is played through each policy in simulated time. " +
		"Delay is the mean from sending to playing. Late packets arrived and were not played; wasted ones were, besides, less than 300 ms slower than the fastest. " +
		"Shift is the sound that must be invented or cut to follow the changes of delay. " +
		"Penalty is a model that ranks schedules: the E-model points lost to all of these and to loss. It does not listen, and underrates what stretching does to speech, " +
		"so read it beside the splices a minute, which --audio gives. Lower is better."}
	for i, f := range r.Figures {
		if i == 0 || f.Trace != r.Figures[i-1].Trace {
			page.Sections = append(page.Sections, report.Section{Title: f.Trace, Charts: r.charts[f.Trace], Table: report.Table{
				Header: []string{"policy", "delay ms", "late %", "wasted %", "shift %", "penalty", "splices/min"}, Labels: 1,
			}})
		}
		page.Sections[len(page.Sections)-1].Table.Add("%s\t%.1f\t%.2f\t%s\t%.2f\t%.2f\t%s",
			f.Policy, f.Delay, f.Late, ifKnown("%.2f", f.Wasted), f.Shift, f.Penalty, ifKnown("%.1f", f.Splices))
	}
	if len(r.Summary) < 2 {
		return page
	}
	summary := report.Table{Header: []string{"policy", "traces", "penalty", "delay", "worst penalty", "on"}, Labels: 1}
	for _, s := range r.Summary {
		if s.Policy != r.Reference {
			summary.Add("%s\t%d\t%.3f\t%.3f\t%.3f\t%s", s.Policy, s.Traces, s.PenaltyRatio, s.DelayRatio, s.WorstRatio, s.WorstTrace)
		}
	}
	page.Summary = report.Section{Title: "Ratios to " + r.Reference + " (geometric means)", Table: summary}
	return page
}

package bench

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/avsync/avsync/bench/replay"
	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/playout"
)

func TestDefaultPolicyLeadsOnTheScenarios(t *testing.T) {
	r, err := Playout{Traces: Scenarios(2), Policies: replay.Policies()}.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range r.Summary[1:] {
		// A constant delay chosen with hindsight may do better by this model, which does not hear what it throws away.
		if least := map[bool]float64{false: 1.15, true: 0.85}[s.Policy == "best-fixed"]; s.PenaltyRatio < least {
			t.Errorf("%s has %.3f of our penalty", s.Policy, s.PenaltyRatio)
		}
	}
	for _, f := range r.Figures {
		if f.Policy == "pbc" && *f.Wasted > 1 {
			t.Errorf("%s: %.2f%% wasted", f.Trace, *f.Wasted)
		}
	}
}

// measured returns the traces in $AVSYNC_DATA/traces, and NetEq's figures for them.
func measured(t *testing.T) ([]trace.Trace, []Figures) {
	t.Helper()
	dir := os.Getenv("AVSYNC_DATA")
	if dir == "" {
		t.Skip("AVSYNC_DATA does not name a folder with traces/*.csv and neteq.csv")
	}
	neteq, err := ReadFigures(filepath.Join(dir, "neteq.csv"))
	if err != nil {
		t.Fatal(err)
	}
	traces := make([]trace.Trace, len(neteq))
	for i, f := range neteq {
		if traces[i], err = trace.ReadFile(filepath.Join(dir, "traces", f.Trace+".csv")); err != nil {
			t.Fatal(err)
		}
	}
	return traces, neteq
}

func TestAgainstNetEq(t *testing.T) {
	traces, neteq := measured(t)
	r, err := Playout{Traces: traces, Policies: []replay.Policy{replay.Policies()[0], replay.Sound{}.Policy(playout.PBC)}, Others: neteq}.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	wasteful := slices.ContainsFunc(r.Figures, func(f Figures) bool { return f.Policy == "pbc" && *f.Wasted > 2 })
	if s := r.Summary[0]; s.PenaltyRatio > 0.75 || s.WorstRatio > 1 || s.DelayRatio > 0.7 || wasteful {
		t.Errorf("summary %+v, wasteful %v", s, wasteful)
	}
	if s := r.Summary[1]; s.PenaltyRatio > 0.85 || s.WorstRatio > 1.15 {
		t.Errorf("through the renderer: %+v", s)
	}
}

func TestSummaryUsesTheTracesInCommon(t *testing.T) {
	theirs, err := parseFigures("x", []string{"Trace;Delay (ms);Late pct;Shift pct;Penalty", "a.csv;100;0;0;8,0", "b.csv;100;0;0;2"})
	if err != nil {
		t.Fatal(err)
	}
	r := PlayoutResult{Figures: append([]Figures{
		{Trace: "a", Policy: "ours", Delay: 25, Penalty: 1}, {Trace: "b", Policy: "ours", Delay: 100, Penalty: 4}, {Trace: "c", Policy: "ours", Penalty: 90},
	}, theirs...)}
	r.summarise("x")
	if want := (Summary{"ours", 2, 0.5, 2, "b", 0.5}); r.Summary[0] != want {
		t.Errorf("got %+v, want %+v", r.Summary[0], want)
	}
}

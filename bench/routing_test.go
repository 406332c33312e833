package bench

import (
	"os"
	"slices"
	"testing"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/transport/placement"
	"github.com/avsync/avsync/transport/routing"
)

func study(t *testing.T, s Study, graphs ...*topology.Graph) *RoutingResult {
	t.Helper()
	r, err := Routing{Studies: []Study{s}, Graphs: graphs, Seed: 2}.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestAnHourOfDenseModeFloodsOnce(t *testing.T) {
	f := study(t, Hour).Hour
	if f[0].Floods != 1 || f[0].SessionEnds != 1 || f[0].Refreshes != 0 || f[1].Floods != 20 || f[2].Refreshes != 59 || f[0].StateLeft+f[1].StateLeft+f[2].StateLeft > 0 {
		t.Errorf("%+v", f)
	}
}

func TestEveryRoutingCarriesTheWorkloads(t *testing.T) {
	figures := study(t, Workloads, topology.Areas(3, 3, 6, 1)).Workloads
	for _, f := range figures {
		if f.Delivered < 99 || f.Delivered > 100 || f.Cost < 0.8 || f.Jitter == 0 || f.Concentration == 0 || f.State == 0 {
			t.Errorf("%+v", f)
		}
	}
	if len(figures) != 2*6 {
		t.Errorf("%d results", len(figures))
	}
}

func TestPlannedCoresBeatRandomOnes(t *testing.T) {
	for _, f := range study(t, Placement, topology.Waxman(100, 4)).Placement {
		if f.ThroughCore < 5 {
			t.Errorf("%+v", f)
		}
	}
}

func TestALongLivedTreeStaysNearKMB(t *testing.T) {
	f := RelocationFigures{Routing: routing.CMMR, Weight: placement.ActualCost}
	if err := f.run(topology.Waxman(250, 9), 9); err != nil || max(f.Cost, f.FinalCost) > 1.15 {
		t.Errorf("%+v, %v", f, err)
	}
}

func TestWhatEachWayToMoveLoses(t *testing.T) {
	r, err := Mobility{Graphs: []*topology.Graph{topology.Waxman(40, 1)}, Moves: 4}.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range r.Moves {
		if lossless := slices.Contains([]string{"advance registration", "residual membership"}, f.Method); lossless != (f.Lost == 0) || f.Stretch < 0.99 || (f.Gap > 30) == (f.Method == "advance registration") {
			t.Errorf("%+v", f)
		}
	}
}

func TestChiModelGivesThePapersFigures(t *testing.T) {
	m := chiModel{3000, 25, 1, 10, 10}
	if latency, overhead := m.latency(600), m.overhead(60); latency < 0.33 || latency > 0.345 || overhead < 0.5 || overhead > 7 {
		t.Errorf("latency %v, overhead %v%%", latency, overhead)
	}
}

// TestAHierarchyReachesItsMembers has 10,000 relays with AVSYNC_LONG.
func TestAHierarchyReachesItsMembers(t *testing.T) {
	nodes, fanout := 20, 3
	if os.Getenv("AVSYNC_LONG") != "" {
		nodes, fanout = 100, 10
	}
	if f := runScale(topology.Hierarchy(nodes, 1, fanout, fanout), false, 1); f.Reached != 100 || f.Entries != float64(nodes+2*fanout) {
		t.Errorf("%+v", f)
	}
}

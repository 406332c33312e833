package network

import (
	"math/rand/v2"
	"testing"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/router"
	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/placement"
)

func migrations(s router.Stats) uint64 { return s.CMMR.Migrations }

func TestOnlyOverlappingMigrationLosesNothing(t *testing.T) {
	lost := map[cmmr.Migration]int{}
	for _, method := range []cmmr.Migration{cmmr.Overlapping, cmmr.Independent, cmmr.Simple} {
		moved := uint64(0)
		for seed := range uint64(6) {
			g := topology.Waxman(40, seed)
			nodes := rand.New(rand.NewPCG(seed, 0)).Perm(len(g.Nodes))
			members, search := nodes[:8], placement.Searches()[seed%3]
			tr := newTrial(t, g, Config{
				Network: router.Network{Relocation: cmmr.Relocation{Search: search, Weight: placement.MeanDistance, HoldDown: 10 * sec, Migration: method}},
				Cores:   all(g), Managers: nodes[8:10], Seed: seed,
			})
			for _, m := range members {
				tr.Run(sec)
				tr.Join(m, groups[0])
			}
			tr.Run(sec)
			root := tr.root()
			fromMember, fromOther := tr.stream(2*ms, tr.from(members[1], groups[0])), tr.stream(2*ms, tr.from(nodes[20], groups[0]))
			tr.Run(10 * sec)
			lost[method] += fromMember(members...) + fromOther(members...)
			if _, ok := g.Measure(tr.Tree(groups[0]), members); !ok || tr.Sum(migrations) > 0 && tr.root() == root && search == placement.MinimalMember {
				t.Errorf("method %d, seed %d: the root is %d, of %v", method, seed, tr.root(), tr.Tree(groups[0]))
			}
			moved += tr.Sum(migrations)
			tr.checkEmpty()
		}
		if moved < 4 {
			t.Errorf("method %d: only %d cores moved", method, moved)
		}
	}
	if lost[cmmr.Overlapping] > 0 || lost[cmmr.Independent] == 0 || lost[cmmr.Simple] == 0 {
		t.Errorf("lost %v", lost)
	}
}

func TestRelocationWaitsForItsThresholdAndHoldDown(t *testing.T) {
	// From the middle of the line, its ends are half as far.
	for threshold, want := range map[float64]int{0.4: 3, 0.6: 0} {
		g := ring(7)
		tr := newTrial(t, g, Config{Network: router.Network{Relocation: cmmr.Relocation{Weight: placement.MaxDistance, Threshold: threshold}}, Cores: []int{0, 3}, Managers: []int{1}})
		tr.Cut(topology.Edge{0, 6}, true)
		for _, m := range []int{0, 6} {
			tr.Run(sec)
			tr.Join(m, groups[0])
		}
		tr.Run(27 * sec)
		early := tr.root()
		if tr.Run(90 * sec); early != 0 || tr.root() != want || tr.Sum(migrations) != uint64(min(want, 1)) {
			t.Errorf("at %v the root was %d and is %d, after %d migrations", threshold, early, tr.root(), tr.Sum(migrations))
		}
	}
}

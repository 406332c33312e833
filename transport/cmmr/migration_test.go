package cmmr_test

import (
	"math/rand/v2"
	"testing"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/internal/trial"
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
			tr := trial.New(t, g, network.Config{
				Network: router.Network{Relocation: cmmr.Relocation{Search: search, Weight: placement.MeanDistance, HoldDown: 10 * sec, Migration: method}},
				Cores:   trial.All(g), Managers: nodes[8:10], Seed: seed,
			})
			for _, m := range members {
				tr.Run(sec)
				tr.Join(m, trial.Groups[0])
			}
			tr.Run(sec)
			root := tr.Root()
			fromMember, fromOther := tr.Stream(2*ms, tr.From(members[1], trial.Groups[0])), tr.Stream(2*ms, tr.From(nodes[20], trial.Groups[0]))
			tr.Run(10 * sec)
			lost[method] += fromMember(members...) + fromOther(members...)
			if _, ok := g.Measure(tr.Tree(trial.Groups[0]), members); !ok || tr.Sum(migrations) > 0 && tr.Root() == root && search == placement.MinimalMember {
				t.Errorf("method %d, seed %d: the root is %d, of %v", method, seed, tr.Root(), tr.Tree(trial.Groups[0]))
			}
			moved += tr.Sum(migrations)
			tr.CheckEmpty()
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
		g := trial.Ring(7)
		tr := trial.New(t, g, network.Config{Network: router.Network{Relocation: cmmr.Relocation{Weight: placement.MaxDistance, Threshold: threshold}}, Cores: []int{0, 3}, Managers: []int{1}})
		tr.Cut(topology.Edge{0, 6}, true)
		for _, m := range []int{0, 6} {
			tr.Run(sec)
			tr.Join(m, trial.Groups[0])
		}
		tr.Run(27 * sec)
		early := tr.Root()
		if tr.Run(90 * sec); early != 0 || tr.Root() != want || tr.Sum(migrations) != uint64(min(want, 1)) {
			t.Errorf("at %v the root was %d and is %d, after %d migrations", threshold, early, tr.Root(), tr.Sum(migrations))
		}
	}
}

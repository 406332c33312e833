package dense_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/internal/trial"
	"github.com/avsync/avsync/transport/routing"
)

const ms, sec = time.Millisecond, time.Second

func flows(s router.Stats) uint64 { return uint64(s.Dense.Flows) }

// carriedOn counts the packets on each link, by its direction.
func carriedOn(tr *trial.Trial) map[topology.Edge]int {
	carried := map[topology.Edge]int{}
	tr.Carried = func(from, to int) { carried[topology.Edge{from, to}]++ }
	return carried
}

func TestDenseFloodsOnceAndGrafts(t *testing.T) {
	tr := trial.Settled(t, trial.Ring(7), network.Config{Network: trial.By(routing.Dense)}, 2)
	flooded := carriedOn(tr)
	if lost := tr.Gap(0, 2); lost > 0 || flooded[topology.Edge{5, 4}] == 0 {
		t.Errorf("lost %v; the flood crossed %v", lost, flooded)
	}
	pruned := carriedOn(tr)
	if tr.Gap(0, 2); len(pruned) != 2 {
		t.Errorf("after the prunes, packets cross %v", pruned)
	}
	tr.Join(4, trial.Groups[0])
	if lost := tr.Gap(0, 4); lost > 60*ms || len(pruned) != 5 {
		t.Errorf("a graft took %v, and packets cross %v", lost, pruned)
	}
	if tr.Run(4 * time.Minute); tr.Sum(flows) != 7 {
		t.Error("state has gone before the session ended")
	}
	if tr.Run(3 * time.Minute); tr.Sum(flows) != 0 || tr.Router(0).Stats().Dense.SessionEnds != 1 {
		t.Errorf("%d flows are left", tr.Sum(flows))
	}
}

func TestDenseSweepsWhatADeadFirstHopLeft(t *testing.T) {
	for name, fate := range map[string]func(*network.Network, int){"crash": (*network.Network).Crash, "restart": (*network.Network).Start} {
		tr := trial.Settled(t, trial.Ring(5), network.Config{Network: trial.By(routing.Dense)}, 2)
		tr.Gap(0, 2)
		fate(tr.Network, 0)
		tr.Run(100 * sec)
		for i := 1; i < 5; i++ {
			if flows(tr.Router(i).Stats()) > 0 {
				t.Errorf("after a %s, node %d still has the flow", name, i)
			}
		}
	}
}

func TestDenseOnASharedLAN(t *testing.T) {
	// 1 and 2 both have the flow from 0, and share a LAN with 3 and 4.
	g, lan := trial.Graph(5), []int{1, 2, 3, 4}
	g.Connect(0, 1, 1)
	g.Connect(0, 2, 1.05)
	for i, a := range lan {
		for _, b := range lan[:i] {
			g.Connect(a, b, 0.1)
		}
	}
	tr := trial.Settled(t, g, network.Config{Network: trial.By(routing.Dense), Segments: [][]int{lan}}, 3, 4)
	tr.Gap(0, 3)
	carried := carriedOn(tr)
	if lost := tr.Gap(0, 4); lost > 0 || carried[topology.Edge{2, 3}]+carried[topology.Edge{0, 2}] > 0 || tr.Sum(func(s router.Stats) uint64 { return s.Dense.Asserts }) == 0 {
		t.Errorf("after the assert, lost %v and carried %v", lost, carried)
	}
	overrides := tr.Router(4).Stats().Dense.Overrides
	if tr.Leave(3, trial.Groups[0]); tr.Gap(0, 4) > 0 || tr.Router(4).Stats().Dense.Overrides != overrides+1 {
		t.Error("one relay's prune was not overridden by the other")
	}
	tr.Leave(4, trial.Groups[0])
	tr.Run(4 * sec)
	if clear(carried); tr.Gap(0, 4) == 0 || len(carried) > 0 {
		t.Errorf("with no members, packets cross %v", carried)
	}
	tr.Join(4, trial.Groups[0])
	tr.Crash(1)
	if lost := tr.Gap(0, 4); lost > sec {
		t.Errorf("the loser took %v to take over", lost)
	}
}

func TestDenseObeysThresholds(t *testing.T) {
	// A packet starts with 16, and each relay takes one.
	for threshold, want := range map[uint8]int{14: 2, 15: 1} {
		tr := trial.Settled(t, trial.Graph(3, topology.Edge{0, 1}, topology.Edge{1, 2}), network.Config{Network: trial.By(routing.Dense), Thresholds: map[network.Edge]uint8{{1, 2}: threshold}}, 1, 2)
		got := tr.Probe(0, trial.Groups[0])
		if tr.Run(sec); len(got) != want || tr.Router(1).Stats().Dropped.Threshold != uint64(2-want) {
			t.Errorf("with %d, the packet reached %v", threshold, got)
		}
	}
}

func TestRangesHaveTheirOwnProtocols(t *testing.T) {
	cfg := network.Config{Network: router.Network{Routing: routing.DCM, Ranges: []routing.Range{{Groups: []netip.Prefix{netip.MustParsePrefix("ff15::/16")}, Routing: routing.Dense}}}}
	tr := trial.Settled(t, trial.Ring(4), cfg, 2)
	tr.Join(2, trial.Groups[1])
	first, second := tr.Probe(0, trial.Groups[0]), tr.Probe(0, trial.Groups[1])
	tr.Run(sec)
	if s := tr.Router(2).Stats(); first[2]+second[2] != 2 || s.DCM.Branches != 1 || s.Dense.Flows != 1 || s.CMMR.Branches != 0 {
		t.Errorf("%+v", s)
	}
}

package cmmr_test

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/internal/trial"
	"github.com/avsync/avsync/transport/routing"
)

const ms, sec = time.Millisecond, time.Second

var bothRules = []routing.Mode{routing.CMMR, routing.CMMR1998}

func TestThePublishedRules(t *testing.T) {
	// The manager 0 has three arms: 1-2-3 with the core 2, 4-5 with the core 6 on a side branch, and 7 with none.
	g := trial.Graph(8, topology.Edge{0, 1}, topology.Edge{1, 2}, topology.Edge{2, 3}, topology.Edge{0, 4}, topology.Edge{4, 5}, topology.Edge{4, 6}, topology.Edge{0, 7})
	for rule, tc := range map[string]struct {
		joiner int
		roots  []int
	}{"en route": {3, []int{2}}, "co-interface": {5, []int{6}}, "random": {7, []int{2, 6}}} {
		var roots []int
		for seed := range uint64(8) {
			roots = append(roots, trial.Settled(t, g, network.Config{Network: trial.By(routing.CMMR1998), Cores: []int{2, 6}, Managers: []int{0}, Seed: seed}, tc.joiner).Root())
		}
		if slices.Sort(roots); !slices.Equal(slices.Compact(roots), tc.roots) {
			t.Errorf("%s: the roots are %v", rule, roots)
		}
	}
}

func TestTheLastCoreStaysAndAnyOtherMayLeave(t *testing.T) {
	for _, rules := range bothRules {
		tr := trial.Settled(t, trial.Graph(4, topology.Edge{0, 1}, topology.Edge{1, 2}, topology.Edge{2, 3}), network.Config{Network: trial.By(rules), Cores: []int{0, 3}, Managers: []int{1}}, 0, 2)
		tr.Leave(0, trial.Groups[0])
		if tr.Run(sec); tr.Root() != 0 {
			t.Errorf("%s: the only core has left; the root is %d", rules, tr.Root())
		}
		tr.Join(3, trial.Groups[0])
		if lost := tr.Gap(2, 2); tr.Root() != 2 || len(tr.Tree(trial.Groups[0])) != 1 || lost > 0 {
			t.Errorf("%s: with another core, the root is %d of %v", rules, tr.Root(), tr.Tree(trial.Groups[0]))
		}
		tr.CheckEmpty()
	}
}

func TestRepair(t *testing.T) {
	for _, rules := range bothRules {
		for name, tc := range map[string]struct {
			victim int
			most   time.Duration
		}{"the core": {1, 1200 * ms}, "a transit relay": {2, 1200 * ms}, "the manager, off the tree": {5, 0}} {
			tr := trial.Settled(t, trial.Ring(7), network.Config{Network: trial.By(rules), Cores: []int{1, 6}, Managers: []int{5, 4}}, 1, 0, 3)
			tr.Leave(1, trial.Groups[0])
			tr.Run(sec)
			tr.Crash(tc.victim)
			if lost := tr.Gap(0, 3); lost > tc.most || tc.most > 0 && lost == 0 {
				t.Errorf("%s: losing %s cost %v", rules, name, lost)
			}
		}
	}
}

func TestABackupIsInStep(t *testing.T) {
	tr := trial.Settled(t, trial.Ring(6), network.Config{Cores: []int{0, 1, 2}, Managers: []int{4, 5}}, 0, 2)
	if s := tr.Router(5).Stats().CMMR; s.Manager != network.ID(4) || s.Listed != 1 || s.Cores != 3 {
		t.Errorf("the backup has %+v", s)
	}
	tr.Crash(1)
	if tr.Run(50 * sec); tr.Router(4).Stats().CMMR.Cores != 2 || tr.Router(5).Stats().CMMR.Cores != 2 {
		t.Error("a dead core is still in a core-set")
	}
}

func TestASenderNeedNotBeAMember(t *testing.T) {
	for _, rules := range bothRules {
		tr := trial.Settled(t, trial.Ring(8), network.Config{Network: trial.By(rules), Cores: []int{2}, Managers: []int{6}})
		carried := map[topology.Edge]int{}
		tr.Carried = func(from, to int) { carried[topology.Edge{from, to}]++ }
		if tr.Gap(0, 3); len(carried) > 0 {
			t.Errorf("%s: with no members, packets crossed %v", rules, carried)
		}
		tr.Join(3, trial.Groups[0])
		if lost := tr.Gap(0, 3); lost > 250*ms || len(carried) != 3 || tr.Place(0, trial.Groups[0]).OnTree {
			t.Errorf("%s: a new member waited %v, and packets crossed %v", rules, lost, carried)
		}
		if lost := tr.Gap(5, 3); lost > 0 {
			t.Errorf("%s: a new sender lost its first %v", rules, lost)
		}
	}
}

func TestLinksAreMeasuredAndDamped(t *testing.T) {
	tr, random := trial.Settled(t, trial.Ring(3), network.Config{}), rand.New(rand.NewPCG(1, 1))
	tr.ControlLoss = 0.1
	tr.Jitter = func(from, to int) time.Duration {
		return time.Duration(random.Int64N(int64(3*ms))) * time.Duration(map[bool]int{true: 1}[from == 1 && to == 0])
	}
	adverts := tr.Router(0).Stats().Adverts
	tr.Run(time.Minute)
	// The mean difference of two uniform delays is a third of their range.
	if l := tr.Router(0).Links()[0]; (l.RoundTrip-21500*time.Microsecond).Abs() > ms || (l.In.Jitter-ms).Abs() > ms/2 || l.Out.Jitter > 0 ||
		math.Abs(l.In.Loss-0.1) > 0.07 || math.Abs(l.Out.Loss-0.1) > 0.07 || tr.Router(0).Stats().Adverts > adverts {
		t.Errorf("%+v, with %d new adverts", l, tr.Router(0).Stats().Adverts-adverts)
	}

	tr.ControlLoss, tr.Jitter = 0, func(from, to int) time.Duration { return map[bool]time.Duration{true: 30 * ms}[from+to == 1] }
	tr.Run(10 * sec)
	if next, _, _ := tr.Router(0).Routes().Path(network.ID(1)); next != network.ID(2) {
		t.Error("the route does not avoid a link that has become slow")
	}
	for range 60 {
		tr.Cut(topology.Edge{0, 2}, true)
		if tr.Run(800 * ms); tr.Router(0).Links()[1].Up {
			t.Fatal("a dead neighbour is not noticed in 0.8 s")
		}
		tr.Cut(topology.Edge{0, 2}, false)
		tr.Run(300 * ms)
	}
	if failures := tr.Router(0).Links()[1].Failures; failures > 14 {
		t.Errorf("a link that flapped 60 times came up %d times", failures)
	}
}

func TestTenThousandGroupsFit(t *testing.T) {
	heap := func() uint64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return m.HeapAlloc
	}
	before := heap()
	tr := trial.Settled(t, trial.Ring(4), network.Config{Cores: []int{0, 1, 2, 3}, Managers: []int{0, 1}})
	last := netip.MustParseAddr("239.0.0.0")
	for range 10000 {
		last = last.Next()
		for i := range tr.Graph.Nodes {
			tr.Join(i, last)
		}
	}
	tr.Run(25 * sec)
	each := (heap() - before) / 4
	t.Logf("%.1f MB for each relay", float64(each)/1e6)
	if got := tr.Probe(0, last); each > 25e6 || tr.Router(0).Stats().CMMR.Listed != 10000 {
		t.Errorf("%d bytes for each relay; %+v", each, tr.Router(0).Stats())
	} else if tr.Run(sec); len(got) != 4 {
		t.Errorf("the last group reaches %v", got)
	}
}

func TestGroupsWithOnlySendersLeaveRoomForTrees(t *testing.T) {
	tr := trial.Settled(t, trial.Ring(4), network.Config{Cores: []int{0, 1, 2, 3}, Managers: []int{1}})
	last := netip.MustParseAddr("239.9.0.0")
	for i := range router.DefaultMaxGroups + 10 {
		last = last.Next()
		tr.Send(i%2*2, last, nil)
	}
	tr.Run(5 * sec)
	tr.Join(2, trial.Groups[0])
	tr.Join(3, trial.Groups[0])
	tr.Run(sec)
	got := tr.Probe(0, trial.Groups[0])
	if tr.Run(sec); len(got) != 2 || tr.Router(1).Stats().Refused() < 10 {
		t.Errorf("the packet reached %v; the manager has %+v", got, tr.Router(1).Stats().CMMR)
	}
}

func TestASendersTargetLeavesWithoutLossToOthers(t *testing.T) {
	// 0 sends, and 1 is the member nearest to it.
	g := trial.Graph(5, topology.Edge{0, 1}, topology.Edge{1, 2}, topology.Edge{2, 3}, topology.Edge{0, 4}, topology.Edge{4, 2})
	for _, rules := range bothRules {
		for _, members := range [][]int{{3, 1}, {1, 3}} {
			tr := trial.Settled(t, g, network.Config{Network: trial.By(rules), Cores: []int{0, 1, 2, 3, 4}, Managers: []int{4}, Longest: 40 * ms}, members...)
			before := tr.Gap(0, 3)
			tr.Leave(1, trial.Groups[0])
			if after := tr.Gap(0, 3); before != 0 || after != 0 || tr.Place(0, trial.Groups[0]).Target != network.ID(3) {
				t.Errorf("%s, joined as %v: lost %v and then %v; the sender has %+v", rules, members, before, after, tr.Place(0, trial.Groups[0]))
			}
		}
	}
}

package dcm_test

import (
	"math/rand/v2"
	"net/netip"
	"os"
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

// TestDCMKeepsTheBackboneFreeOfGroups has 100,000 groups with AVSYNC_LONG.
func TestDCMKeepsTheBackboneFreeOfGroups(t *testing.T) {
	const backbone, areaSize = 16, 28
	count := 2000
	if os.Getenv("AVSYNC_LONG") != "" {
		count = 100_000
	}
	g, random := topology.Areas(backbone, 4, areaSize, 1), rand.New(rand.NewPCG(1, 1))
	tr := trial.Settled(t, g, network.Config{Network: router.Network{Routing: routing.DCM, MaxGroups: count}, Cores: g.Borders()})
	pick := func() int { return backbone + random.IntN(4*areaSize) }
	members, addr := map[netip.Addr][2]int{}, netip.MustParseAddr("239.0.0.0")
	var sample []netip.Addr
	for i := range count {
		addr = addr.Next()
		members[addr] = [2]int{pick(), pick()}
		for _, m := range members[addr] {
			tr.Join(m, addr)
		}
		if i%(count/500) == 0 {
			sample = append(sample, addr)
			tr.Run(10 * ms)
		}
	}
	tr.Run(45 * sec) // which is longer than a label lasts without a digest

	local := 0
	for _, addr := range sample {
		a, b := members[addr][0], members[addr][1]
		from, crossed := []int{pick(), a}[random.IntN(2)], false
		tr.Carried = func(from, to int) { crossed = crossed || min(from, to) < backbone }
		got := tr.Probe(from, addr)
		tr.Run(200 * ms)
		within := !slices.ContainsFunc([]int{a, b}, func(m int) bool { return g.Nodes[m].Region != g.Nodes[from].Region })
		if got[a] != 1 || got[b] != 1 || crossed == within {
			t.Errorf("%v: from %d to %d and %d, it reached %v; crossed the backbone: %v", addr, from, a, b, got, crossed)
		}
		if within {
			local++
		}
	}
	var loads []int
	for i := range g.Nodes {
		switch s := tr.Router(i).Stats(); {
		case i < backbone && s.GroupState() > 0:
			t.Errorf("node %d of the backbone has %+v", i, s)
		case slices.Contains(g.Borders(), i):
			loads = append(loads, s.DCM.Labels)
		case s.DCM.Labels > 0:
			t.Errorf("node %d is no core, and has labels", i)
		}
	}
	if t.Logf("labels at the cores: %v", loads); local < 30 || slices.Max(loads) > 2*slices.Min(loads) {
		t.Errorf("%d groups were within an area", local)
	}
}

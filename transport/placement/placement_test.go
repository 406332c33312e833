package placement

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
)

// mapOf takes links as their two ends and a cost in seconds.
func mapOf(links ...[3]int) *linkstate.Map {
	all := map[linkstate.ID][]linkstate.Link{}
	for _, l := range links {
		a, b, cost := linkstate.ID(l[0]), linkstate.ID(l[1]), time.Duration(l[2])*time.Second
		all[a], all[b] = append(all[a], linkstate.Link{To: b, Cost: cost}), append(all[b], linkstate.Link{To: a, Cost: cost})
	}
	return linkstate.MapOf(all)
}

func line(n int) *linkstate.Map {
	var links [][3]int
	for i := 1; i < n; i++ {
		links = append(links, [3]int{i, i + 1, 1})
	}
	return mapOf(links...)
}

func TestRankings(t *testing.T) {
	// 1 has three leaves, and a tail of seven. 20 and 21 are apart.
	m := mapOf([3]int{1, 2, 1}, [3]int{1, 3, 1}, [3]int{1, 4, 1}, [3]int{1, 5, 1}, [3]int{5, 6, 1}, [3]int{6, 7, 1}, [3]int{7, 8, 1},
		[3]int{8, 9, 1}, [3]int{9, 10, 1}, [3]int{10, 11, 1}, [3]int{20, 21, 1})
	for by, want := range map[Ranking]linkstate.ID{Degree: 1, AverageDistance: 6, PathCount: 6} {
		if got := by.Rank(m); got[0] != want || len(got) != 13 || got[11] < 20 {
			t.Errorf("%s: %v", by, got)
		}
	}
	// 24 paths pass through 1, as through 5 and 7, and 21 through 8. By distance, 8 comes before 1.
	if paths, distance := PathCount.Rank(m), AverageDistance.Rank(m); slices.Index(paths, 1) > slices.Index(paths, 8) || slices.Index(distance, 1) < slices.Index(distance, 7) {
		t.Errorf("%v and %v", paths, distance)
	}
}

func TestWeights(t *testing.T) {
	// The members are 3, 4 and 5, at 3, 5 and 4 seconds and at 2, 2 and 1 hops.
	tree := ShortestPaths(mapOf([3]int{1, 2, 2}, [3]int{2, 3, 1}, [3]int{2, 4, 3}, [3]int{1, 5, 4}, [3]int{4, 5, 9}), 1, []linkstate.ID{3, 4, 5})
	for w, want := range map[Weight]float64{ActualCost: 10, MaxDistance: 5, MeanDistance: 4, Diameter: 9, DelayVariance: 2, EstimatedCost: (3 + 4) / 2.0} {
		if got := w.Of(tree); got != want {
			t.Errorf("%s: %v", w, got)
		}
	}
}

func TestSearches(t *testing.T) {
	m, members := line(13), []linkstate.ID{1, 5, 13}
	for s, want := range map[Search]linkstate.ID{MinimalMember: 5, HillClimbing: 7, Agents: 4} {
		core, saving := s.Better(m, ShortestPaths(m, 1, members), MaxDistance, func(linkstate.ID) bool { return true })
		if core != want || math.Abs(saving-(1-float64(13-core)/12)) > 1e-9 {
			t.Errorf("%s: %d, saving %v", s, core, saving)
		}
		if core, _ := s.Better(m, ShortestPaths(m, 7, members), MaxDistance, func(linkstate.ID) bool { return true }); core != 0 {
			t.Errorf("%s prefers %d to the middle", s, core)
		}
		if core, _ := s.Better(m, ShortestPaths(m, 1, members), MaxDistance, func(id linkstate.ID) bool { return id == 1 }); core != 0 {
			t.Errorf("%s chose %d, which is not eligible", s, core)
		}
	}
}

func TestAgentsHaveNoneOfSCMPsFaults(t *testing.T) {
	m := line(13)
	agents := func(tree Tree) []linkstate.ID { return tree.agents(tree.Members()).Members() }
	tree := ShortestPaths(m, 1, []linkstate.ID{1, 9, 13})
	want := []linkstate.ID{1, 4, 9}
	if tree[9] = (Branch{8, time.Second, false}); !slices.Equal(agents(tree), want) {
		t.Errorf("an agent whose members have left, but not those beyond it: %v", agents(tree))
	}
	if tree[13], tree[3] = (Branch{12, time.Second, false}), (Branch{2, time.Second, true}); slices.Contains(agents(tree), 9) {
		t.Errorf("an agent with nobody under it: %v", agents(tree))
	}
	if moved := ShortestPaths(m, 13, []linkstate.ID{1, 13}); moved.agents(moved.Members())[5].Parent != 10 {
		t.Errorf("after a change of core: %v", moved.agents(moved.Members()))
	}
}

package placement

import (
	"maps"
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
)

// Tree has the branch of each relay of a tree. It must have no loop, and every parent must be in it.
type Tree map[linkstate.ID]Branch

// Branch is one relay's part of a [Tree].
type Branch struct {
	Parent linkstate.ID  // 0 for the core
	Cost   time.Duration // of the link to it
	Member bool
}

// Members returns the relays that have members, in order.
func (t Tree) Members() []linkstate.ID {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(t)), func(id linkstate.ID) bool { return !t[id].Member })
}

// climb returns the core, and how far a relay is from it.
func (t Tree) climb(id linkstate.ID) (core linkstate.ID, distance time.Duration, hops int) {
	for ; t[id].Parent != 0; id = t[id].Parent {
		distance, hops = distance+t[id].Cost, hops+1
	}
	return id, distance, hops
}

// ShortestPaths returns the tree of the shortest paths from a core to some members, which are in order.
// It is nil if one is out of reach.
func ShortestPaths(m *linkstate.Map, core linkstate.ID, members []linkstate.ID) Tree {
	t, steps, left := Tree{}, map[linkstate.ID]linkstate.Step{}, len(members)
	for s := range m.From(core) {
		steps[s.To] = s
		if _, member := slices.BinarySearch(members, s.To); !member {
			continue
		}
		for known, member := false, true; !known && s.To != 0; s, member = steps[s.Back], false {
			t[s.To] = Branch{s.Back, s.Distance - steps[s.Back].Distance, member}
			_, known = t[s.Back] // a member nearer the core has come before
		}
		if left--; left == 0 {
			return t
		}
	}
	return nil
}

// Weight says how bad a tree is (Ozen 3.1). Distances are from the core to the members.
type Weight string

const (
	// ActualCost is the sum of the tree's links. It is the default.
	ActualCost Weight = "cost"
	// MaxDistance is the longest distance.
	MaxDistance Weight = "max-distance"
	// MeanDistance is the average distance.
	MeanDistance Weight = "average-distance"
	// Diameter is the sum of the two longest.
	Diameter Weight = "diameter"
	// DelayVariance is the longest less the shortest.
	DelayVariance Weight = "delay-variance"
	// EstimatedCost is midway between the fewest and the most links that a tree with those distances in hops could have.
	EstimatedCost Weight = "estimated-cost"
)

// Weights returns them all, the default first.
func Weights() []Weight {
	return []Weight{ActualCost, MaxDistance, MeanDistance, Diameter, DelayVariance, EstimatedCost}
}

// Of weighs a tree that has at least two members. The result is in seconds, or for EstimatedCost in links.
func (w Weight) Of(t Tree) float64 {
	var (
		distances   []time.Duration
		hops        []int
		core        linkstate.ID
		cost, total time.Duration
	)
	for id, b := range t {
		if cost += b.Cost; b.Member {
			top, distance, n := t.climb(id)
			core, distances, hops, total = top, append(distances, distance), append(hops, n), total+distance
		}
	}
	slices.Sort(distances)
	last := len(distances) - 1
	switch w {
	case MaxDistance:
		return distances[last].Seconds()
	case MeanDistance:
		return total.Seconds() / float64(len(distances))
	case Diameter:
		return (distances[last] + distances[last-1]).Seconds()
	case DelayVariance:
		return (distances[last] - distances[0]).Seconds()
	case EstimatedCost:
		return t.estimate(core, hops)
	}
	return cost.Seconds()
}

// estimate is equations 3.1 and 3.2. At best the tree is a line, with one more link for each member
// that is as far as another. At worst it is a star, with one link fewer for each member beyond the core's links.
func (t Tree) estimate(core linkstate.ID, hops []int) float64 {
	members, most, degree := len(hops), 0, 0
	for _, n := range hops {
		most += n
	}
	for _, b := range t {
		if b.Parent == core {
			degree++
		}
	}
	distinct := slices.Compact(slices.Sorted(slices.Values(hops)))
	fewest := slices.Max(hops) + members - len(distinct)
	return float64(fewest+most-max(members-degree, 0)) / 2
}

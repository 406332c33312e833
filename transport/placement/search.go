package placement

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
)

// Search is a way to look for a better core (Ozen 3.2.2).
type Search string

const (
	// MinimalMember tries the members.
	MinimalMember Search = "minimal-member"
	// HillClimbing goes from the core to its best neighbour, for as long as that is better.
	HillClimbing Search = "hill-climbing"
	// Agents climbs among the roots of subtrees of bounded depth, as SCMP does.
	Agents Search = "scmp"
)

// Searches returns them all.
func Searches() []Search { return []Search{MinimalMember, HillClimbing, Agents} }

// maxTrials bounds the cores that one search weighs, as each takes a pass over the map.
const maxTrials = 32

// Better looks for an eligible core whose shortest paths to a tree's members weigh less than
// the tree. It returns the best that it found and the share of the weight that would be saved, or 0.
func (s Search) Better(m *linkstate.Map, t Tree, w Weight, eligible func(linkstate.ID) bool) (core linkstate.ID, saving float64) {
	members := t.Members()
	if len(members) < 2 {
		return 0, 0
	}
	root, _, _ := t.climb(members[0])
	present, weights := w.Of(t), map[linkstate.ID]float64{}
	least := present
	try := func(id linkstate.ID) float64 {
		if _, tried := weights[id]; !tried {
			if weights[id] = math.Inf(1); len(weights) > maxTrials {
				return weights[id]
			}
			if paths := ShortestPaths(m, id, members); paths != nil {
				weights[id] = w.Of(paths)
			}
			if weights[id] < least && eligible(id) {
				core, least = id, weights[id]
			}
		}
		return weights[id]
	}
	switch s {
	case MinimalMember:
		// With more members than trials, those nearest the present core are the likeliest.
		for step := range m.From(root) {
			if t[step.To].Member && eligible(step.To) {
				try(step.To)
			}
		}
	case HillClimbing:
		descend(root, try, func(id linkstate.ID) (neighbours []linkstate.ID) {
			if a := m.Advert(id); a != nil {
				for _, l := range a.Links {
					neighbours = append(neighbours, l.To)
				}
			}
			return neighbours
		})
	case Agents:
		agents := t.agents(members)
		try(descend(root, agents.meanDistance, agents.adjacent))
	}
	if core == 0 {
		return 0, 0
	}
	return core, 1 - least/present
}

// descend moves to the lightest neighbour while that is lighter, and returns where it stops.
func descend(at linkstate.ID, weigh func(linkstate.ID) float64, neighbours func(linkstate.ID) []linkstate.ID) linkstate.ID {
	for from := linkstate.ID(0); at != from; {
		from = at
		for _, id := range neighbours(from) {
			if weigh(at) > weigh(id) {
				at = id
			}
		}
	}
	return at
}

// agents divides a tree into subtrees no deeper than a third of it, and returns the tree of their roots.
//
// They are worked out afresh from the paths to the members, which is what mends the three faults of
// Ozen 4.4.3.4: a relay whose own members have left stays for those beyond it, an agent with nobody
// under it is gone, and after a change of core no agent keeps what is now another's.
func (t Tree) agents(members []linkstate.ID) Tree {
	depths := map[linkstate.ID]time.Duration{}
	var (
		order []linkstate.ID
		bound time.Duration
	)
	for _, id := range members {
		for _, depth, _ := t.climb(id); id != 0; id, depth = t[id].Parent, depth-t[id].Cost {
			if _, known := depths[id]; known {
				break
			}
			depths[id], order, bound = depth, append(order, id), max(bound, depth/3)
		}
	}
	slices.SortStableFunc(order, func(a, b linkstate.ID) int { return cmp.Compare(depths[b], depths[a]) })
	agents, reach := Tree{}, map[linkstate.ID]time.Duration{}
	for _, id := range order {
		if b := t[id]; b.Parent == 0 || reach[id]+b.Cost > bound {
			agents[id] = Branch{Member: true}
		} else {
			reach[b.Parent] = max(reach[b.Parent], reach[id]+b.Cost)
		}
	}
	for id := range agents {
		above := t[id].Parent
		for above != 0 && !agents[above].Member {
			above = t[above].Parent
		}
		agents[id] = Branch{above, depths[id] - depths[above], true}
	}
	return agents
}

func (t Tree) adjacent(id linkstate.ID) []linkstate.ID {
	return slices.DeleteFunc(t.Members(), func(o linkstate.ID) bool { return t[o].Parent != id && t[id].Parent != o })
}

// meanDistance returns that along the tree from a relay to all of it.
func (t Tree) meanDistance(from linkstate.ID) float64 {
	above := map[linkstate.ID]time.Duration{} // the distance to each relay on the way to the core
	for id, d := from, time.Duration(0); id != 0; id, d = t[id].Parent, d+t[id].Cost {
		above[id] = d
	}
	var total time.Duration
	for id := range t {
		for id != from && above[id] == 0 {
			id, total = t[id].Parent, total+t[id].Cost
		}
		total += above[id]
	}
	return total.Seconds() / float64(len(t))
}

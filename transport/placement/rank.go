// Package placement says where cores should be (Ozen 3): in a network before it
// has any group, and for a group's tree as its members change.
//
// It is for those who plan a network of relays, or study multicast routing.
package placement

import (
	"cmp"
	"slices"

	"github.com/avsync/avsync/transport/linkstate"
)

// Ranking is a way to choose candidate cores from the topology alone (Ozen 3.2.1).
type Ranking string

const (
	// AverageDistance prefers the relays that are nearest to all the others. It is the default.
	AverageDistance Ranking = "average-distance"
	// PathCount prefers those that the most shortest paths pass through.
	PathCount Ranking = "path-count"
	// Degree prefers those with the most links.
	Degree Ranking = "degree"
)

// Rankings returns them all, the default first.
func Rankings() []Ranking { return []Ranking{AverageDistance, PathCount, Degree} }

// Rank returns the relays of a map, the best first. Those of a larger connected part
// come before those of a smaller, and the more central of equals first.
func (by Ranking) Rank(m *linkstate.Map) []linkstate.ID {
	type score struct{ reached, count, distance int64 }
	var (
		ids    []linkstate.ID
		scores = map[linkstate.ID]*score{}
	)
	for a := range m.Adverts() {
		if ids, scores[a.Origin] = append(ids, a.Origin), (&score{}); by == Degree {
			scores[a.Origin].count = int64(len(a.Links))
		}
	}
	beyond := map[linkstate.ID]int64{} // how many paths from one relay go on past each
	for _, from := range ids {
		clear(beyond)
		for _, s := range slices.Backward(slices.Collect(m.From(from))) {
			scores[from].reached++
			scores[from].distance += int64(s.Distance)
			if by == PathCount && s.To != from {
				scores[s.To].count += beyond[s.To]
				beyond[s.Back] += beyond[s.To] + 1
			}
		}
	}
	slices.SortStableFunc(ids, func(a, b linkstate.ID) int {
		x, y := scores[a], scores[b]
		return cmp.Or(cmp.Compare(y.reached, x.reached), cmp.Compare(y.count, x.count), cmp.Compare(x.distance, y.distance))
	})
	return ids
}

// Managers returns those of a ranking that should be candidate managers: the first three.
func Managers[T any](ranked []T) []T { return ranked[:min(len(ranked), 3)] }

// Cores returns those that should be candidate cores: the first fifth, but at least three.
func Cores[T any](ranked []T) []T { return ranked[:min(len(ranked), max(len(ranked)/5, 3))] }

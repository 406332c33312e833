package placement_test

import (
	"fmt"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/placement"
)

// Of three relays in a row, the middle one halves the longest distance to members at the ends.
func ExampleSearch_Better() {
	m := linkstate.MapOf(map[linkstate.ID][]linkstate.Link{1: {{To: 2, Cost: 1}}, 2: {{To: 1, Cost: 1}, {To: 3, Cost: 1}}, 3: {{To: 2, Cost: 1}}})
	tree := placement.ShortestPaths(m, 1, []linkstate.ID{1, 3})
	fmt.Println(placement.HillClimbing.Better(m, tree, placement.MaxDistance, func(linkstate.ID) bool { return true }))
	// Output: 2 0.5
}

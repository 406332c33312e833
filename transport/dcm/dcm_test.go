package dcm

import (
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// Nodes in numbers are tested in package network, of the benchmarks.

func TestShortestTunnels(t *testing.T) {
	// From 1 to 2 and 4, with 3 on hand, as in figures 4 to 6. The distances are 1-2, 1-3, 1-4, 2-3, 2-4 and 3-4.
	for name, tc := range map[string]struct {
		distances [6]time.Duration
		want      tunnels
	}{
		"a fork that helps":             {[6]time.Duration{4, 2, 4, 2, 4, 2}, tunnels{3: 1, 2: 3, 4: 3}},
		"one that only passes it on":    {[6]time.Duration{2, 4, 6, 2, 3, 2}, tunnels{2: 1, 4: 2}},
		"what the second phase betters": {[6]time.Duration{2, 5, 4, 3, 5, 3}, tunnels{2: 1, 4: 1}},
	} {
		distance := func(a, b linkstate.ID) time.Duration {
			return tc.distances[slices.Index([][2]linkstate.ID{{1, 2}, {1, 3}, {1, 4}, {2, 3}, {2, 4}, {3, 4}}, [2]linkstate.ID{min(a, b), max(a, b)})]
		}
		got := span(1, []linkstate.ID{1, 2, 3, 4}, distance).shortest(1, []linkstate.ID{2, 4}, distance)
		listed := tunnels{}
		var follow func(linkstate.ID, []byte)
		follow = func(at linkstate.ID, list []byte) {
			for area, beyond := range Tunnels(list) {
				listed[area] = at
				follow(area, beyond)
			}
		}
		if follow(1, got.appendList(nil, 1)); !maps.Equal(got, tc.want) || !maps.Equal(listed, got) {
			t.Errorf("%s: %v, listed as %v", name, got, listed)
		}
	}
}

func TestOnlyALostCoresRangesMove(t *testing.T) {
	cores := func(ids ...linkstate.ID) (of [rangeCount]linkstate.ID) {
		links := map[linkstate.ID][]linkstate.Link{}
		for i, id := range ids[1:] {
			links[id], links[ids[i]] = append(links[id], linkstate.Link{To: ids[i], Cost: 1}), append(links[ids[i]], linkstate.Link{To: id, Cost: 1})
		}
		for number := range of {
			of[number] = rangeID{number: uint8(number)}.heaviest(linkstate.MapOf(links), byCandidacy)
		}
		return of
	}
	before, after, shares := cores(1, 2, 3, 4), cores(1, 2, 4), map[linkstate.ID]int{}
	for i := range before {
		if shares[before[i]]++; before[i] != 3 && before[i] != after[i] {
			t.Errorf("range %d has moved from %d to %d", i, before[i], after[i])
		}
	}
	if len(shares) != 4 || slices.Min(slices.Collect(maps.Values(shares))) < rangeCount/8 {
		t.Errorf("the shares are %v", shares)
	}
}

// BenchmarkDistribution makes the list of a group that two of 250 areas have members of.
func BenchmarkDistribution(b *testing.B) {
	const areas = 250
	regions, group := &linkstate.Regions{}, routing.Group{Addr: netip.MustParseAddr("239.1.2.3")}
	regions.AddRelay(areas+1, 1)
	routes := linkstate.NewAtlas(areas+1, regions)
	for id := linkstate.ID(1); id <= areas; id++ {
		regions.AddRegion(id, linkstate.Whole)
		routes.Level(linkstate.Whole).Update(&linkstate.Advert{Origin: id, Links: []linkstate.Link{{To: id%areas + 1, Cost: 1}, {To: (id+areas-2)%areas + 1, Cost: 1}}})
	}
	n := NewNode(Config{Used: true, MaxGroups: 1}, nil, routes)
	for _, area := range []linkstate.ID{20, 90} {
		n.onMembership(message{kind: label, from: area, rangeID: rangeOf(group), groups: []routing.Group{group}})
	}
	for b.Loop() {
		if clear(n.lists); len(n.Distribution(group)) != 12 {
			b.Fatal(n.Distribution(group))
		}
	}
}

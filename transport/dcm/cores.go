package dcm

import (
	"cmp"
	"slices"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// This file maps groups to cores by highest random weight (4.1), which shares them out evenly
// and moves only the share of a core that comes or goes.

// rangeCount is how many ranges the addresses fall in, by their low bits.
const rangeCount = 64

// rangeID names the groups that have the same cores.
type rangeID struct {
	span   linkstate.ID
	number uint8
}

func rangeOf(group routing.Group) rangeID {
	return rangeID{group.Span(), group.Addr.As16()[15] % rangeCount}
}

func (r rangeID) compare(o rangeID) int {
	return cmp.Or(cmp.Compare(r.span, o.span), cmp.Compare(r.number, o.number))
}

// mix is the finaliser of SplitMix64.
func mix(v uint64) uint64 {
	v = (v ^ v>>30) * 0xbf58476d1ce4e5b9
	v = (v ^ v>>27) * 0x94d049bb133111eb
	return v ^ v>>31
}

// heaviest returns the entry of a map that has the highest weight for the range, of those with the highest rank.
func (r rangeID) heaviest(m *linkstate.Map, rank func(*linkstate.Advert) int) linkstate.ID {
	best, bestRank, bestWeight := m.Self(), -1, uint64(0)
	for a := range m.Reached() {
		if weight := mix(uint64(a.Origin)<<8 | uint64(r.number)); cmp.Or(cmp.Compare(rank(a), bestRank), cmp.Compare(weight, bestWeight)) > 0 {
			best, bestRank, bestWeight = a.Origin, rank(a), weight
		}
	}
	return best
}

func byCandidacy(a *linkstate.Advert) int {
	if a.Core {
		return 1
	}
	return 0
}

// view is who serves a range.
type view struct {
	// areas are named by their regions. If the backbone has a core of its own, that relay is one too.
	areas []linkstate.ID
	area  linkstate.ID // ours
	// core is that of our area, as far as we can tell: a relay, or a region that has it.
	core linkstate.ID
	// spanning joins all the areas, from ours. It is nil until it is needed.
	spanning tunnels
}

func (n *Node) view(r rangeID) *view {
	if v := n.views[r]; v != nil {
		return v
	}
	v, level, isRegion := &view{}, n.routes.Level(r.span), n.routes.Regions().IsRegion
	for a := range level.Reached() {
		if isRegion(a.Origin) {
			v.areas = append(v.areas, a.Origin)
		}
	}
	// The backbone's own members and senders use its core, or else some area's.
	v.area = r.heaviest(level, func(a *linkstate.Advert) int {
		if isRegion(a.Origin) {
			return 1
		}
		return 2 * byCandidacy(a)
	})
	if !isRegion(v.area) {
		v.areas = append(v.areas, v.area)
	}
	if slices.Sort(v.areas); isRegion(level.Self()) {
		v.area = level.Self()
	}
	v.core = n.routes.Descend(v.area, func(m *linkstate.Map) linkstate.ID { return r.heaviest(m, byCandidacy) })
	n.views[r] = v
	return v
}

// Area returns the area whose core takes a group's packets from this relay.
func (n *Node) Area(group routing.Group) linkstate.ID { return n.view(rangeOf(group)).area }

// Core returns what to head for to reach an area's core for a group. It is the relay itself if that is the core.
func (n *Node) Core(group routing.Group, area linkstate.ID) linkstate.ID {
	return n.coreOf(rangeOf(group), area)
}

func (n *Node) coreOf(r rangeID, area linkstate.ID) linkstate.ID {
	if v := n.view(r); area == v.area {
		return v.core
	}
	return area
}

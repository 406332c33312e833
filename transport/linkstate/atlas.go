package linkstate

import (
	"cmp"
	"slices"
	"time"
)

// Atlas is one relay's maps: of its own region, and of each that holds that.
//
// A path is chosen among the largest regions first, and leaves each by the nearest way out to the
// next. All the relays of a region agree on the first step, so a path has no loop although none of
// them sees it whole. A path between two relays of a region never leaves it.
type Atlas struct {
	regions *Regions
	levels  []*Map    // the relay's own region is first
	doors   map[ID]ID // the neighbour that leads into each adjacent entry
}

// NewAtlas returns the atlas of a relay that knows only itself.
func NewAtlas(self ID, regions *Regions) *Atlas {
	a := &Atlas{regions: regions}
	for entry := self; entry != Whole; entry = regions.Parent(entry) {
		m := NewMap(entry)
		m.region = regions.Parent(entry)
		a.levels = append(a.levels, m)
	}
	return a
}

// Self returns the relay whose atlas it is.
func (a *Atlas) Self() ID { return a.levels[0].Self() }

// Regions returns how the network is divided.
func (a *Atlas) Regions() *Regions { return a.regions }

// SetRegions takes up a division that has the relay, and the regions round it, where they were.
func (a *Atlas) SetRegions(regions *Regions) { a.regions = regions }

// Levels returns the maps, from the smallest region to the whole network.
func (a *Atlas) Levels() []*Map { return a.levels }

// Level returns the map of a region, or nil unless the relay is in it.
func (a *Atlas) Level(region ID) *Map {
	for _, m := range a.levels {
		if m.region == region {
			return m
		}
	}
	return nil
}

// locate returns the first level that holds a relay or region, and its entry there. One that
// is newer than our configuration is taken to be where it advertises itself.
func (a *Atlas) locate(id ID) (level int, entry ID) {
	for i, m := range a.levels {
		if entry = a.regions.Entry(m.region, id); entry != 0 {
			return i, entry
		}
		if !a.regions.has(id) && m.Reaches(id) {
			return i, id
		}
	}
	return 0, 0
}

// Attach notes the relay's links to its neighbours, and returns them as it advertises them:
// one to each entry, at the lowest cost.
func (a *Atlas) Attach(neighbours []Link) []Link {
	a.doors = make(map[ID]ID, len(neighbours))
	var links []Link
	for _, l := range slices.SortedStableFunc(slices.Values(neighbours), func(x, y Link) int { return cmp.Compare(x.Cost, y.Cost) }) {
		if _, entry := a.locate(l.To); a.doors[entry] == 0 {
			a.doors[entry], links = l.To, append(links, Link{entry, l.Cost})
		}
	}
	return cheapest(links)
}

// cheapest puts links in order, and keeps the cheapest to each entry.
func cheapest(links []Link) []Link {
	slices.SortFunc(links, func(x, y Link) int { return cmp.Or(cmp.Compare(x.To, y.To), cmp.Compare(x.Cost, y.Cost)) })
	links = slices.CompactFunc(links, func(x, y Link) bool { return x.To == y.To })
	return links[:min(len(links), MaxLinks)]
}

// Summary returns the advert of a region that the relay is in, but for its Seq and Boot.
func (a *Atlas) Summary(m *Map) *Advert {
	s := &Advert{Origin: m.region, Region: a.regions.Parent(m.region)}
	for inner := range m.Reached() {
		s.Manager, s.Core = max(s.Manager, inner.Manager), s.Core || inner.Core
		for _, l := range inner.Links {
			if a.regions.Parent(l.To) != m.region {
				s.Links = append(s.Links, l)
			}
		}
	}
	s.Links = cheapest(s.Links)
	return s
}

// Path returns the neighbour that leads to a relay or a region, and the round trip as far as the maps show it.
// The neighbour is 0 for the relay itself, and for a region that it is in.
func (a *Atlas) Path(to ID) (next ID, distance time.Duration, ok bool) {
	entry, _, distance, ok := a.path(to, 0)
	if next = a.doors[entry]; !ok || entry != 0 && next == 0 {
		return 0, 0, false
	}
	return next, distance, true
}

// path follows a path down to a level. It returns the first step there, and the last entry before the path leaves it.
func (a *Atlas) path(to ID, floor int) (next, last ID, distance time.Duration, ok bool) {
	level, last := a.locate(to)
	if last == 0 {
		return 0, 0, 0, true
	}
	next, distance, ok = a.levels[level].Path(last)
	for level--; level >= floor && ok && next != 0; level-- {
		m := a.levels[level]
		if last, ok = m.wayOut(next); ok && last != m.Self() {
			var inside time.Duration
			next, inside, _ = m.Path(last)
			distance += inside
		}
	}
	return next, last, distance, ok
}

// Reaches reports whether there is a path to a relay, or at least to the entry that stands for it.
func (a *Atlas) Reaches(to ID) bool {
	_, _, ok := a.Path(to)
	return ok && to != 0
}

// Facing returns the entry of a map that holds a relay, or else that by which the path to it leaves the map. It is 0 if there is none.
func (a *Atlas) Facing(m *Map, to ID) ID {
	if _, last, _, ok := a.path(to, slices.Index(a.levels, m)); ok {
		return cmp.Or(a.regions.Entry(m.region, to), last)
	}
	return 0
}

// Descend finds who holds some office in a region, such as its manager, by choosing an entry
// of each map in turn. It stops at a relay, or at a region that we are not in, whose own relays know more.
func (a *Atlas) Descend(region ID, choose func(*Map) ID) ID {
	for _, m := range slices.Backward(a.levels) {
		if m.region == region {
			region = choose(m)
		}
	}
	return region
}

// Leads reports whether the relay is the manager of a region.
func (a *Atlas) Leads(region ID) bool { return a.Descend(region, (*Map).Leader) == a.Self() }

// Len returns the number of adverts that the relay keeps.
func (a *Atlas) Len() (n int) {
	for _, m := range a.levels {
		for range m.Adverts() {
			n++
		}
	}
	return n
}

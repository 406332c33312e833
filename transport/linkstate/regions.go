package linkstate

import (
	"iter"
	"maps"
)

// Whole is the region that holds the whole network.
const Whole ID = 0

// Regions says which region each relay, and each region, is directly in. It comes from the
// configuration, and is not changed once in use. In a nil one, all is directly in [Whole].
type Regions struct{ entries map[ID]placing }

type placing struct {
	parent   ID
	isRegion bool
}

// AddRelay puts a relay in a region.
func (r *Regions) AddRelay(id, region ID) { r.add(id, placing{region, false}) }

// AddRegion puts a region in another. Its ID must be no relay's.
func (r *Regions) AddRegion(id, parent ID) { r.add(id, placing{parent, true}) }

func (r *Regions) add(id ID, p placing) {
	if r.entries == nil {
		r.entries = map[ID]placing{}
	}
	r.entries[id] = p
}

// Parent returns the region that a relay or a region is directly in.
func (r *Regions) Parent(id ID) ID {
	if r == nil {
		return Whole
	}
	return r.entries[id].parent
}

func (r *Regions) has(id ID) bool {
	if r == nil {
		return false
	}
	_, ok := r.entries[id]
	return ok
}

// IsRegion reports whether an ID is a region's.
func (r *Regions) IsRegion(id ID) bool { return id == Whole || r != nil && r.entries[id].isRegion }

// Entry returns what stands for a relay in a region's map: itself, or the subregion that holds it.
// It is 0 for one that is not in the region.
func (r *Regions) Entry(region, id ID) ID {
	for id != Whole {
		parent := r.Parent(id)
		if parent == region {
			break
		}
		id = parent
	}
	return id
}

// Holds reports whether id is outer, or is somewhere within it.
func (r *Regions) Holds(outer, id ID) bool {
	return outer == Whole || id == outer || r.Entry(outer, id) != 0
}

// Relays gives the relays that have been put somewhere within a region, in no order.
func (r *Regions) Relays(region ID) iter.Seq[ID] {
	return func(yield func(ID) bool) {
		if r == nil {
			return
		}
		for id := range maps.Keys(r.entries) {
			if !r.IsRegion(id) && r.Holds(region, id) && !yield(id) {
				return
			}
		}
	}
}

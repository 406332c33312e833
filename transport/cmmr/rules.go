package cmmr

import (
	"maps"
	"slices"

	"github.com/avsync/avsync/transport/linkstate"
)

// This file is how the manager chooses. An inquiry reaches it from the neighbour arrival.

func (m *manager) isCore(id linkstate.ID) bool {
	_, ok := m.cores[id]
	return ok
}

// pool returns the entries of a listing that an inquirer could be sent to.
func (m *manager) pool(l *listing, msg message) (pool []linkstate.ID) {
	coresOnly := m.published(msg.group) && m.mapped(msg.group)
	for _, r := range l.relays {
		if m.level.Reaches(r.id) && (!l.planned || !msg.has(sendOnly)) && (!coresOnly || r.id == l.root || m.isCore(r.id) || l.root == 0) {
			pool = append(pool, r.id)
		}
	}
	return pool
}

// chooseRoot returns the core of a new tree, or the inquirer's subregion, which has its own. A core that inquires
// is chosen itself, which completes the en-route rule, and so is any inquirer when no core can be reached.
func (m *manager) chooseRoot(msg message, arrival linkstate.ID) linkstate.ID {
	pool := slices.DeleteFunc(slices.Collect(maps.Keys(m.cores)), func(id linkstate.ID) bool { return !m.level.Reaches(id) })
	if entry := m.routes.Regions().Entry(m.level.Region(), msg.from); entry != msg.from || msg.has(fromCore) || len(pool) == 0 {
		return entry
	}
	return m.choose(msg, arrival, pool)
}

// choose returns the entry of a pool that an inquirer should join.
func (m *manager) choose(msg message, arrival linkstate.ID, pool []linkstate.ID) linkstate.ID {
	if slices.Sort(pool); !m.published(msg.group) {
		for s := range m.level.From(m.routes.Facing(m.level, msg.from)) {
			if _, found := slices.BinarySearch(pool, s.To); found {
				return s.To
			}
		}
	}
	coInterface := slices.DeleteFunc(slices.Clone(pool), func(id linkstate.ID) bool {
		next, _, _ := m.routes.Path(id)
		return next != arrival
	})
	if len(coInterface) > 0 {
		m.turn++
		return coInterface[m.turn%len(coInterface)]
	}
	return pool[m.random.IntN(len(pool))]
}

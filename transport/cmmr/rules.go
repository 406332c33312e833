package cmmr

import (
	"maps"
	"slices"

	"github.com/avsync/avsync/transport/linkstate"
)

// This file is how the manager chooses. An inquiry reaches it from the neighbour arrival.

func (n *Node) isCore(id linkstate.ID) bool {
	_, ok := n.manager.cores[id]
	return ok
}

// chooseRoot returns the core of a new tree. A core that inquires is chosen itself, which
// completes the en-route rule, and so is any inquirer when no core can be reached.
func (n *Node) chooseRoot(m message, arrival linkstate.ID) linkstate.ID {
	if m.has(fromCore) {
		return m.from
	}
	pool := slices.DeleteFunc(slices.Sorted(maps.Keys(n.manager.cores)), func(id linkstate.ID) bool { return !n.routes.Reaches(id) })
	if len(pool) == 0 {
		return m.from
	}
	return n.choose(m.from, arrival, pool)
}

// choose returns the relay of a pool that an inquirer should join.
func (n *Node) choose(inquirer, arrival linkstate.ID, pool []linkstate.ID) linkstate.ID {
	if slices.Sort(pool); n.cfg.Rules != Published {
		for id := range n.routes.From(inquirer) {
			if _, found := slices.BinarySearch(pool, id); found {
				return id
			}
		}
	}
	coInterface := slices.DeleteFunc(slices.Clone(pool), func(id linkstate.ID) bool {
		next, _, _ := n.routes.Path(id)
		return next != arrival
	})
	if len(coInterface) > 0 {
		n.manager.turn++
		return coInterface[n.manager.turn%len(coInterface)]
	}
	return pool[n.random.IntN(len(pool))]
}

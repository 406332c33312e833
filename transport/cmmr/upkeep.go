package cmmr

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/placement"
	"github.com/avsync/avsync/transport/routing"
)

// This file is how the manager keeps a long-lived tree good: by straightening its branches, and by moving its core.

const (
	// tendAfter lets a change settle, and several share one look at the tree.
	tendAfter = 3 * time.Second
	// At most tendRate trees are looked at a second, as forwarding waits meanwhile.
	tendRate, tendBurst = 100, 4
	// A branch is straightened to save at least this share of it.
	worthStraightening = 0.1
)

func (m *manager) tendSoon(group routing.Group, l *listing) {
	soon := m.now.Add(tendAfter)
	if m == m.managers[0] && m.acting && len(l.relays) > 2 && m.mapped(group) && (l.upkeep.queued.IsZero() || l.upkeep.due.After(soon)) {
		m.set(&l.upkeep, group, tendAfter)
	}
}

func (m *manager) tend(group routing.Group, l *listing) {
	if !m.acting {
		return
	}
	if !m.tending.Allow(m.now, tendRate, tendBurst) {
		m.set(&l.upkeep, group, time.Duration(1+m.random.Int64N(int64(tendAfter))))
		return
	}
	cfg, s := m.cfg.Relocation, m.shapeOf(l)
	movable := cfg.Search != NoSearch && m.level.Region() == group.Span() && s.tops == 1 && len(s.Tree) == len(l.relays) && l.root != 0
	weight := cmp.Or(cfg.Weight, placement.ActualCost)
	if !m.published(group) && (!movable || weight == placement.ActualCost) && m.straighten(group, l, s) || !movable {
		return
	}
	core, saving := cmp.Or(cfg.Search, placement.HillClimbing).Better(m.level, s.Tree, weight, m.isCore)
	if saving <= cmp.Or(cfg.Threshold, 0.1) {
		return
	}
	if wait := l.rootedAt.Add(cmp.Or(cfg.HoldDown, 30*time.Second)).Sub(m.now); wait > 0 {
		m.set(&l.upkeep, group, wait)
		return
	}
	l.rootedAt = m.now
	m.stats.Migrations++
	m.route(core, message{kind: found, group: group, label: label{tree: l.tree - 1}})
}

// shape is the pieces of a tree that are in our own region. The top of each has no parent in it.
type shape struct {
	placement.Tree
	depths   map[linkstate.ID]uint64
	children map[linkstate.ID]int
	tops     int
}

func (m *manager) shapeOf(l *listing) shape {
	s := shape{Tree: placement.Tree{}, depths: map[linkstate.ID]uint64{}, children: map[linkstate.ID]int{}}
	for _, r := range l.relays {
		if !m.routes.Regions().IsRegion(r.id) {
			s.depths[r.id] = r.depth
		}
	}
	for _, r := range l.relays {
		if _, isRelay := s.depths[r.id]; !isRelay {
			continue
		}
		b := placement.Branch{Parent: r.parent, Cost: m.level.Cost(r.id, r.parent), Member: r.member}
		// Reports that have crossed could make a loop, but not with the labels in order.
		if above, known := s.depths[r.parent]; !known || above >= r.depth || b.Cost == 0 {
			b.Parent, b.Cost = 0, 0
			s.tops++
		}
		s.Tree[r.id] = b
		s.children[b.Parent]++
	}
	return s
}

// passing reports whether a relay does nothing but join its one child to its parent.
func (s shape) passing(id linkstate.ID) bool {
	return !s.Tree[id].Member && s.Tree[id].Parent != 0 && s.children[id] == 1
}

func (s shape) isUnder(id, above linkstate.ID) bool {
	for id != 0 && id != above {
		id = s.Tree[id].Parent
	}
	return id != 0
}

// straighten looks for runs of passing relays that a shorter path to another point of the tree could
// replace, and reports whether it found any. Members that move leave them, and so do those that go.
func (m *manager) straighten(group routing.Group, l *listing, s shape) (acted bool) {
	leaving := map[linkstate.ID]bool{}
	for _, id := range slices.Sorted(maps.Keys(s.Tree)) {
		if s.passing(id) || s.Tree[id].Parent == 0 || !s.Tree[id].Member && s.children[id] == 0 {
			continue
		}
		var passed []linkstate.ID
		length := s.Tree[id].Cost
		for at := s.Tree[id].Parent; s.passing(at); at = s.Tree[at].Parent {
			passed, length = append(passed, at), length+s.Tree[at].Cost
		}
		if mover, target := m.nearer(s, id, length, func(to linkstate.ID) bool { return leaving[to] || slices.Contains(passed, to) }); mover != 0 {
			for _, at := range passed {
				leaving[at] = true
			}
			acted = true
			m.stats.Straightened++
			m.route(mover, message{kind: shortcut, group: group, relay: target, label: label{tree: l.tree}})
		}
	}
	return acted
}

// nearer finds a point of the tree that is well within some distance of a relay, and that it may join. The mover
// is the relay at which the path there leaves the present branch.
func (m *manager) nearer(s shape, from linkstate.ID, than time.Duration, avoid func(linkstate.ID) bool) (mover, target linkstate.ID) {
	movers := map[linkstate.ID]linkstate.ID{from: from} // for the path to each relay; 0 if that is blocked
	for step := range m.level.From(from) {
		if float64(step.Distance) > float64(than)*(1-worthStraightening) {
			break
		}
		_, onTree := s.Tree[step.To]
		switch mover = movers[step.Back]; {
		case mover == 0, onTree && s.isUnder(step.To, from):
		case mover == step.Back && step.To == s.Tree[mover].Parent:
			movers[step.To] = step.To
		case !onTree || avoid(step.To):
			movers[step.To] = mover
		case s.children[mover] == 0 || s.depths[step.To]+routing.MaxHops < s.depths[mover]:
			return mover, step.To
		}
	}
	return 0, 0
}

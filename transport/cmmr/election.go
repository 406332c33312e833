package cmmr

import (
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
)

// election is who manages the part of the network that a relay can reach. The
// candidates advertise themselves with their links, so all relays agree without
// more messages. With no candidate in reach, the lowest ID stands in.
type election struct {
	manager linkstate.ID
	boot    uint64
	backups []candidate // if we are the manager

	due, last time.Time
}

type candidate struct {
	id   linkstate.ID
	boot uint64
}

// RoutesChanged notes that relays or links have come or gone.
func (n *Node) RoutesChanged(now time.Time) {
	// The first change is acted on soon, and a storm of them a few times a second.
	const soon, often = 5 * time.Millisecond, 150 * time.Millisecond
	if e := &n.election; e.due.IsZero() {
		e.due = now.Add(max(soon, often-now.Sub(e.last)))
	}
}

func (n *Node) elect() {
	var (
		best       = &linkstate.Advert{Origin: n.self}
		candidates []candidate
	)
	for a := range n.routes.Adverts() {
		if !n.routes.Reaches(a.Origin) {
			continue
		}
		if a.Manager > best.Manager || a.Manager == best.Manager && a.Origin <= best.Origin {
			best = a
		}
		if a.Manager > 0 && a.Origin != n.self {
			candidates = append(candidates, candidate{a.Origin, a.Boot})
		}
	}
	before := n.election
	n.election = election{manager: best.Origin, boot: best.Boot, last: n.now}
	if best.Origin == n.self {
		n.election.backups = candidates
		for _, c := range candidates {
			if !slices.Contains(before.backups, c) {
				n.copyAll(c.id)
			}
		}
	}
	changed := best.Origin != before.manager || best.Boot != before.boot
	if changed {
		n.registerCore()
	}
	n.review(changed && best.Origin == n.self)
	for _, group := range sorted(n.branches) {
		switch b := n.branches[group]; {
		case b.phase == inquiring && changed:
			n.inquire(group, b)
		// Any change may have joined two parts of the network, each with a tree.
		case b.phase == onTree && (changed && b.listed || b.parent == 0):
			n.report(group, b)
		}
	}
	for _, group := range sorted(n.sources) {
		if s := n.sources[group]; !n.routes.Reaches(s.target) {
			n.askTarget(group, s)
		}
	}
}

func (n *Node) registerCore() {
	if n.cfg.Core {
		n.route(n.election.manager, message{kind: register, relay: n.self})
	}
}

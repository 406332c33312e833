package cmmr

import (
	"time"

	"github.com/avsync/avsync/transport/placement"
	"github.com/avsync/avsync/transport/routing"
)

// Config sets up a [Node]. But for Core, all the relays of a network must have the same.
type Config struct {
	// Published, if not nil, reports whether a group goes by the en-route, co-interface and random
	// rules of Liu 4.2.2. For the others the manager finds the nearest point of the tree.
	Published func(routing.Group) bool
	// Core makes the relay a candidate core.
	Core bool
	// MaxGroups bounds the groups that it is on the tree of, and that it sends to, each. As
	// manager it also bounds its region's trees, and its groups that have only senders, each.
	MaxGroups  int
	Relocation Relocation
}

// Relocation says when a tree is given another core, and how (Ozen 3.2). The zero value has the defaults.
type Relocation struct {
	// Search is [placement.HillClimbing] by default, except that the published rules then have none.
	Search placement.Search
	// Weight is [placement.ActualCost] by default. With any other, branches are not straightened
	// in a tree that can be relocated, as that would undo the gain.
	Weight placement.Weight
	// Threshold is the least share of the weight that must be saved: 0.1 by default.
	Threshold float64
	// HoldDown is how long a tree is left where it is: 30 s by default.
	HoldDown  time.Duration
	Migration Migration
}

// NoSearch turns relocation off.
const NoSearch placement.Search = "off"

// Migration is how members move to a new core's tree (Ozen 3.2.3).
type Migration uint8

const (
	// Overlapping builds the new tree before it prunes the old, and loses nothing.
	Overlapping Migration = iota
	// Simple has every relay leave the old tree as soon as it hears of the new. It is for comparison.
	Simple
	// Independent has them leave from the leaves up, while the old root joins the two. It is for comparison.
	Independent
)

func (n *Node) published(group routing.Group) bool {
	return n.cfg.Published != nil && n.cfg.Published(group)
}

// mapped reports whether the manager is told of all a group's tree, and not only of its cores.
func (n *Node) mapped(group routing.Group) bool {
	search := n.cfg.Relocation.Search
	return !n.published(group) || search != "" && search != NoSearch
}

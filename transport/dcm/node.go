// Package dcm routes multicast by Distributed Core Multicast (Blazevic and Le Boudec 4). A [Node]
// is one relay's state machine, with no I/O and no clock.
//
// The regions that are directly in a group's scope are its areas, and the relays that are directly
// in it are the backbone. Each area has its own core for the group, and its members join that. The
// cores tell each other which groups they have members of. A packet goes to the core of its sender's
// area, which lists in it the other areas that it is for, so the backbone keeps nothing for any group.
//
// It is for those who study multicast routing or build a relay of their own. To run a relay, see package relay.
package dcm

import (
	"slices"
	"time"

	"github.com/avsync/avsync/internal/timing/timerheap"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// Config sets up a [Node].
type Config struct {
	// Used is set if any group is routed this way. Otherwise cores say nothing to each other.
	Used bool
	// MaxGroups bounds the groups that it is on the tree of, and those that it knows each other area to have.
	MaxGroups int
}

// Node is a [routing.Protocol].
type Node struct {
	cfg    Config
	send   routing.Send
	routes *linkstate.Atlas
	self   linkstate.ID
	now    time.Time

	branches map[routing.Group]*branch
	ranges   map[rangeID]*served
	known    map[linkstate.ID]int // how many groups each other area is known to have

	// These follow from the above and the routes, and are worked out when they are needed.
	views     map[rangeID]*view
	lists     map[routing.Group][]byte
	distances map[linkstate.ID]map[linkstate.ID]time.Duration

	settling routing.Settling
	formers  timerheap.Timers[former]
	retries  timerheap.Timers[routing.Group] // of joins that a parent had no room for
	digestAt time.Time
	buf      []byte
	stats    Stats
}

// branch is a relay's part of a group's tree within an area.
type branch struct {
	member   bool
	labelled bool         // we are the core, and have told the other areas
	parent   linkstate.ID // 0 for the core, and while there is no way to it
	children []linkstate.ID
}

// former is a parent that the routes have moved away from. It is pruned once the new one has had time to join.
type former struct {
	group routing.Group
	id    linkstate.ID
}

// retryAfter is how long a relay waits to join again when its parent had no room for the group.
const retryAfter = 3 * time.Second

// Stats describes a node.
type Stats struct {
	// Branches is the groups that it is on the tree of, and Labels what it knows of other areas' groups.
	Branches, Labels int
	// JoinsAndPrunes counts those that it has sent.
	JoinsAndPrunes uint64
	// Refused counts what was turned away for Config.MaxGroups.
	Refused uint64
}

// NewNode returns a node that is on no tree.
func NewNode(cfg Config, send routing.Send, routes *linkstate.Atlas) *Node {
	return &Node{
		cfg: cfg, send: send, routes: routes, self: routes.Self(),
		branches: map[routing.Group]*branch{}, ranges: map[rangeID]*served{}, known: map[linkstate.ID]int{},
		views: map[rangeID]*view{}, lists: map[routing.Group][]byte{}, distances: map[linkstate.ID]map[linkstate.ID]time.Duration{},
	}
}

// Configure changes the configuration.
func (n *Node) Configure(now time.Time, cfg Config) {
	n.cfg = cfg
	n.RoutesChanged(now, true)
}

// Stats returns the node's state in figures.
func (n *Node) Stats() Stats {
	s := n.stats
	s.Branches = len(n.branches)
	for _, labels := range n.known {
		s.Labels += labels
	}
	return s
}

func (n *Node) open(group routing.Group) *branch {
	if n.branches[group] == nil {
		if len(n.branches) >= n.cfg.MaxGroups {
			n.stats.Refused++
			return nil
		}
		n.branches[group] = &branch{}
	}
	return n.branches[group]
}

// Join implements [routing.Protocol].
func (n *Node) Join(now time.Time, group routing.Group) bool {
	b := n.open(group)
	if b != nil {
		n.now, b.member = now, true
		n.update(group, b)
	}
	return b != nil
}

// Leave implements [routing.Protocol].
func (n *Node) Leave(now time.Time, group routing.Group) {
	if b := n.branches[group]; b != nil {
		n.now, b.member = now, false
		n.update(group, b)
	}
}

// update points a branch at its area's core, or takes it down. While routes disagree, parents
// can form a loop. Copies are dropped meanwhile, and it comes apart when they agree.
func (n *Node) update(group routing.Group, b *branch) {
	v, wanted, parent := n.view(rangeOf(group)), b.member || len(b.children) > 0, linkstate.ID(0)
	if wanted {
		parent, _, _ = n.routes.Path(v.core)
	} else {
		delete(n.branches, group)
	}
	if parent != b.parent {
		if n.tellNeighbour(parent, join, group); wanted && b.parent != 0 {
			// The old parent is kept for a second, for the packets that are under way by it.
			n.formers.Add(n.now.Add(time.Second), former{group, b.parent})
		} else {
			n.tellNeighbour(b.parent, prune, group)
		}
		b.parent = parent
	}
	if labelled := wanted && v.core == n.self; labelled != b.labelled {
		b.labelled = labelled
		n.relabel(group, labelled)
	}
}

// onBranchMessage takes a join or a prune.
func (n *Node) onBranchMessage(from linkstate.ID, group routing.Group, joins bool) {
	b := n.branches[group]
	if joins {
		if b = n.open(group); b == nil {
			n.tellNeighbour(from, full, group)
		}
	}
	if b == nil {
		return
	}
	if b.children = slices.DeleteFunc(b.children, func(id linkstate.ID) bool { return id == from }); joins {
		b.children = append(b.children, from)
	}
	n.update(group, b)
}

// onFull takes a parent's word that it has no room for a group.
func (n *Node) onFull(from linkstate.ID, group routing.Group) {
	if b := n.branches[group]; b != nil && b.parent == from {
		n.tellNeighbour(from, prune, group) // in case a later join of ours has got in
		b.parent = 0
		n.retries.Add(n.now.Add(retryAfter), group)
	}
}

// LinkChanged implements [routing.Protocol].
func (n *Node) LinkChanged(now time.Time, id linkstate.ID, up bool) {
	if n.now = now; up {
		return
	}
	for _, group := range routing.Sorted(n.branches) {
		if b := n.branches[group]; b.parent == id {
			b.parent = 0
		}
		n.onBranchMessage(id, group, false)
	}
}

// RoutesChanged implements [routing.Protocol].
func (n *Node) RoutesChanged(now time.Time, _ bool) {
	if n.cfg.Used || len(n.branches)+len(n.views) > 0 {
		clear(n.views)
		clear(n.lists)
		clear(n.distances)
		n.settling.Note(now)
	}
}

// Deadline implements [routing.Protocol].
func (n *Node) Deadline() time.Time {
	return timerheap.Earliest(timerheap.Earliest(n.settling.Deadline(), n.digestAt), timerheap.Earliest(n.formers.Next(), n.retries.Next()))
}

// Advance implements [routing.Protocol].
func (n *Node) Advance(now time.Time) {
	if n.now = now; n.settling.Take(now) {
		n.reviewRanges()
		for _, group := range routing.Sorted(n.branches) {
			n.update(group, n.branches[group])
		}
	}
	for f, _, ok := n.formers.Take(now); ok; f, _, ok = n.formers.Take(now) {
		if b := n.branches[f.group]; b == nil || b.parent != f.id {
			n.tellNeighbour(f.id, prune, f.group)
		}
	}
	for group, _, ok := n.retries.Take(now); ok; group, _, ok = n.retries.Take(now) {
		if b := n.branches[group]; b != nil {
			n.update(group, b)
		}
	}
	if !n.digestAt.IsZero() && !now.Before(n.digestAt) {
		n.sendDigests()
	}
}

// Place implements [routing.Protocol].
func (n *Node) Place(group routing.Group) routing.Place {
	if b := n.branches[group]; b != nil {
		return routing.Place{OnTree: b.labelled || b.parent != 0, Member: b.member, Parent: b.parent}
	}
	return routing.Place{}
}

// Children returns the neighbours that a group's packets go down to. The slice is good until the next call.
func (n *Node) Children(group routing.Group) []linkstate.ID {
	if b := n.branches[group]; b != nil {
		return b.children
	}
	return nil
}

package dense

import (
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
)

// This file is a LAN that several relays share. All of them hear what any sends there, so only
// one may forward a flow to it (Bashir 3.2.3), and none may prune what another wants (3.2.5).

// lan stands for the segment among a flow's ways.
const lan linkstate.ID = linkstate.MaxID + 1

const (
	pruneDelay = 3 * time.Second
	// noLonger is the distance in an assert that gives up the LAN.
	noLonger = math.MaxInt64
)

// shared is a flow's state on the LAN.
type shared struct {
	winner     linkstate.ID // forwards in our place
	assertedAt time.Time
	pruneAt    time.Time // when a prune takes effect, unless it is overridden
	// grafted have asked for the flow, and not pruned it since. An override can overtake the prune that it answers.
	grafted []linkstate.ID
}

func (n *Node) way(neighbour linkstate.ID) linkstate.ID {
	if slices.Contains(n.segment, neighbour) {
		return lan
	}
	return neighbour
}

func (n *Node) tellWay(way linkstate.ID, m message) {
	if way != lan {
		n.tell(way, m)
		return
	}
	for _, id := range n.segment {
		n.tell(id, m)
	}
}

// reviewSegment treats the LAN as one only while all its relays that are up hear each other,
// and otherwise as separate links. Flows start again when that changes.
func (n *Node) reviewSegment() {
	level := n.routes.Levels()[0]
	up := slices.DeleteFunc(slices.Clone(n.cfg.Segment), func(id linkstate.ID) bool { return !level.Reaches(id) })
	for i, a := range up {
		if !slices.Contains(n.neighbours, a) || slices.ContainsFunc(up[:i], func(b linkstate.ID) bool { return level.Cost(a, b) == 0 }) {
			up = nil
			break
		}
	}
	if !slices.Equal(up, n.segment) {
		n.segment = up
		n.each(func(f *flow) { n.end(f, 0) })
	}
}

// assert claims the LAN for a flow that another relay also sends there.
func (n *Node) assert(f *flow) {
	if _, distance, ok := n.routes.Path(f.source); ok && f.winner == 0 && n.now.Sub(f.assertedAt) >= 100*time.Millisecond {
		f.assertedAt = n.now
		n.stats.Asserts++
		n.tellWay(lan, message{kind: assert, name: f.name, distance: distance})
	}
}

func (n *Node) concede(f *flow) {
	n.tellWay(lan, message{kind: assert, name: f.name, distance: noLonger})
}

// onAssert gives way to a relay that is nearer to the first hop.
func (n *Node) onAssert(f *flow, from linkstate.ID, theirs time.Duration) {
	_, ours, _ := n.routes.Path(f.source)
	switch {
	case theirs == noLonger:
		if f.winner == from {
			f.winner = 0
		}
	case n.way(f.upstream) == lan:
	case theirs < ours || theirs == ours && from < n.self:
		f.winner = from
		n.concede(f)                                       // in case it has given way to us
		n.tellWay(lan, message{kind: prune, name: f.name}) // the winner need not forward for our sake
	default:
		n.assert(f)
	}
	n.update(f)
}

// onSharedPrune overrides another's prune of a flow that we want. Otherwise it leaves time for others to.
func (n *Node) onSharedPrune(f *flow, from linkstate.ID) {
	if f.grafted = without(f.grafted, from); n.way(f.upstream) == lan && n.wants(f) {
		n.stats.Overrides++
		n.tellWay(lan, message{kind: graft, name: f.name})
	} else if f.pruneAt.IsZero() && len(f.grafted) == 0 {
		f.pruneAt = n.now.Add(pruneDelay)
		n.prunes.Add(f.pruneAt, f)
	}
}

// Package dense routes multicast by non-periodic dense mode (Bashir 3.2). A [Node] is
// one relay's state machine, with no I/O and no clock.
//
// The first packet of a flow, which is what one relay's senders send to one group, floods the network.
// Relays that want no more of it prune themselves, and graft back when they do. Unlike in PIM-DM a
// prune never lapses. The flow's first hop says when its session has ended, and that clears the state.
//
// It is for those who study multicast routing or build a relay of their own. To run a relay, see package relay.
package dense

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/timing/timerheap"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// Config sets up a [Node].
type Config struct {
	// SessionEnd is how long a flow's senders are silent before its session ends: 5 minutes by default.
	SessionEnd time.Duration
	// MaxFlows bounds the flows, and the groups with members, each.
	MaxFlows int
	// Segment is the neighbours that share a LAN with the relay, and with each other.
	Segment []linkstate.ID
	Upkeep  Upkeep
}

// Upkeep is how prunes are kept, and state is cleared.
type Upkeep uint8

const (
	// NonPeriodic keeps prunes until the session ends.
	NonPeriodic Upkeep = iota
	// Reflooding lets them lapse every 3 minutes, as classic PIM-DM does. It is for comparison.
	Reflooding
	// StateRefresh renews them every minute with a message to every relay (RFC 3973). It is for comparison.
	StateRefresh
)

const refloodEvery, refreshEvery, periodicLifetime = 3 * time.Minute, time.Minute, 210 * time.Second

// Node is a [routing.Protocol].
type Node struct {
	cfg    Config
	send   routing.Send
	routes *linkstate.Atlas
	self   linkstate.ID
	now    time.Time

	neighbours []linkstate.ID // that are up, in order
	segment    []linkstate.ID // those of them that are treated as one LAN
	members    map[routing.Group]bool
	flows      map[routing.Group]map[linkstate.ID]*flow // by first hop
	session    uint32                                   // the last that we began

	settling routing.Settling
	sweepAt  time.Time
	prunes   timerheap.Timers[*flow] // that wait to be overridden
	buf      []byte
	stats    Stats
}

// Stats describes a node.
type Stats struct {
	Flows int
	// Refused counts what was turned away for Config.MaxFlows.
	Refused uint64
	// What it has started as a first hop.
	Floods, Refreshes, SessionEnds uint64
	// What it has sent on its LAN.
	Asserts, Overrides uint64
}

// NewNode returns a node with no flows.
func NewNode(cfg Config, send routing.Send, routes *linkstate.Atlas) *Node {
	return &Node{
		cfg: cfg, send: send, routes: routes, self: routes.Self(),
		members: map[routing.Group]bool{}, flows: map[routing.Group]map[linkstate.ID]*flow{},
	}
}

// Configure changes the configuration.
func (n *Node) Configure(now time.Time, cfg Config) {
	n.cfg = cfg
	n.settling.Note(now)
}

// Stats returns the node's state in figures.
func (n *Node) Stats() Stats { return n.stats }

// Join implements [routing.Protocol]. It grafts onto every flow of the group.
func (n *Node) Join(now time.Time, group routing.Group) bool {
	if !n.members[group] && len(n.members) >= n.cfg.MaxFlows {
		n.stats.Refused++
		return false
	}
	n.now, n.members[group] = now, true
	n.eachOf(group, n.update)
	return true
}

// Leave implements [routing.Protocol].
func (n *Node) Leave(now time.Time, group routing.Group) {
	n.now = now
	delete(n.members, group)
	n.eachOf(group, n.update)
}

// eachOf visits a group's flows that have not ended, in order.
func (n *Node) eachOf(group routing.Group, visit func(*flow)) {
	for _, source := range slices.Sorted(maps.Keys(n.flows[group])) {
		if f := n.flows[group][source]; !f.ended {
			visit(f)
		}
	}
}

func (n *Node) each(visit func(*flow)) {
	for _, group := range routing.Sorted(n.flows) {
		n.eachOf(group, visit)
	}
}

// LinkChanged implements [routing.Protocol]. A new neighbour has pruned nothing, so it is flooded.
func (n *Node) LinkChanged(now time.Time, id linkstate.ID, up bool) {
	n.now, n.neighbours = now, without(n.neighbours, id)
	if up {
		n.neighbours = append(n.neighbours, id)
		slices.Sort(n.neighbours)
	}
	n.reviewSegment()
	n.each(func(f *flow) {
		if f.pruned, f.told = without(f.pruned, id), without(f.told, id); f.upstream == id {
			f.upstream = 0
		}
		n.update(f)
	})
	n.settling.Note(now)
}

func without(ids []linkstate.ID, id linkstate.ID) []linkstate.ID {
	return slices.DeleteFunc(ids, func(o linkstate.ID) bool { return o == id })
}

// RoutesChanged implements [routing.Protocol].
func (n *Node) RoutesChanged(now time.Time, _ bool) {
	if n.stats.Flows > 0 || len(n.cfg.Segment) > 0 {
		n.settling.Note(now)
	}
}

// Deadline implements [routing.Protocol].
func (n *Node) Deadline() time.Time {
	return timerheap.Earliest(timerheap.Earliest(n.settling.Deadline(), n.sweepAt), n.prunes.Next())
}

// Advance implements [routing.Protocol].
func (n *Node) Advance(now time.Time) {
	if n.now = now; n.settling.Take(now) {
		n.reviewSegment()
		n.each(n.reroute)
	}
	for f, at, ok := n.prunes.Take(now); ok; f, at, ok = n.prunes.Take(now) {
		if !f.ended && f.pruneAt.Equal(at) {
			n.prune(f, lan)
		}
	}
	if !n.sweepAt.IsZero() && !now.Before(n.sweepAt) {
		n.sweep()
	}
}

func (n *Node) sessionEnd() time.Duration { return cmp.Or(n.cfg.SessionEnd, 5*time.Minute) }

// sweep is the one timer of all the flows. It ends our own sessions that have gone silent, and
// those whose first hop can no longer do so (Bashir 3.2.6.2). It forgets what had ended by the last sweep.
func (n *Node) sweep() {
	for group, flows := range n.flows {
		maps.DeleteFunc(flows, func(_ linkstate.ID, f *flow) bool {
			gone := f.ended && f.swept || n.cfg.Upkeep != NonPeriodic && n.now.Sub(f.heard) > periodicLifetime
			if f.swept = f.ended; gone {
				f.ended = true
				n.stats.Flows--
			}
			return gone
		})
		if len(flows) == 0 {
			delete(n.flows, group)
		}
	}
	n.each(func(f *flow) {
		if silent := f.source == n.self && n.now.Sub(f.heard) >= n.sessionEnd(); silent || !n.routes.Reaches(f.source) {
			n.end(f, 0)
		}
	})
	if n.sweepAt = (time.Time{}); n.stats.Flows > 0 {
		n.sweepAt = n.now.Add(n.sessionEnd() / 10)
	}
}

// Place implements [routing.Protocol]. Of several flows it describes the one from the lowest ID.
func (n *Node) Place(group routing.Group) routing.Place {
	p := routing.Place{Member: n.members[group]}
	n.eachOf(group, func(f *flow) {
		if !p.OnTree && n.wants(f) {
			p.OnTree, p.Parent = true, f.upstream
		}
	})
	return p
}

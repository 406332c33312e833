package dense

import (
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// name says which session of which flow a packet or a message is about.
type name struct {
	group  routing.Group
	source linkstate.ID // the first hop
	// session rises each time that the first hop floods.
	session uint32
}

// flow is PIM's (S, G) state. Its ways are neighbours, and the LAN as one.
type flow struct {
	name
	// An ended flow is kept for a while, so that what is still under way does not bring it back.
	ended, swept bool
	heard        time.Time // of its last packet, or refresh
	refreshed    time.Time // by us, as its first hop

	upstream linkstate.ID // the neighbour toward the first hop, or 0
	// former was the way toward it. It is still listened to, until formerTo, while the new one grafts.
	former   linkstate.ID
	formerTo time.Time
	pruned   []linkstate.ID // the ways that have pruned us
	told     []linkstate.ID // the ways that we have pruned
	out      []linkstate.ID // the neighbours that packets go to
	shared
}

// begin replaces any earlier session of a flow. It returns nil if there is no room.
func (n *Node) begin(id name) *flow {
	if old := n.flows[id.group][id.source]; old != nil {
		old.ended = true
	} else if n.stats.Flows >= n.cfg.MaxFlows {
		n.stats.Refused++
		return nil
	} else if n.stats.Flows++; n.flows[id.group] == nil {
		n.flows[id.group] = map[linkstate.ID]*flow{}
	}
	if n.sweepAt.IsZero() {
		n.sweepAt = n.now.Add(n.sessionEnd() / 10) // so a session ends at most a tenth late
	}
	f := &flow{name: id, heard: n.now, refreshed: n.now}
	n.flows[id.group][id.source] = f
	f.upstream, _, _ = n.routes.Path(id.source)
	n.update(f)
	return f
}

// find returns the session that a neighbour speaks of, which is new if need be. If that has
// ended it tells the neighbour so, and returns nil.
func (n *Node) find(from linkstate.ID, id name) *flow {
	switch f := n.flows[id.group][id.source]; {
	case f != nil && f.session == id.session && !f.ended:
		return f
	case id.source == n.self || f != nil && f.session == id.session:
		n.session = max(n.session, id.session)
		n.tell(from, message{kind: sessionEnd, name: id})
	case f == nil || f.ended || id.session > f.session:
		return n.begin(id)
	}
	return nil
}

// outlived reports whether a packet or an end with a lower session is too late to be from before a flow began. Its
// first hop has then restarted, and numbers sessions from the clock, which many floods can have run ahead of.
func (n *Node) outlived(f *flow) bool {
	return f.source != n.self && n.now.Sub(f.heard) > 2*time.Second
}

// Originate notes a packet from a local sender. It returns the session to mark it with, and the neighbours to send it to.
func (n *Node) Originate(now time.Time, group routing.Group) (session uint32, to []linkstate.ID) {
	n.now = now
	f := n.flows[group][n.self]
	if f == nil || f.ended || n.cfg.Upkeep != NonPeriodic && now.Sub(f.refreshed) >= refloodEvery {
		n.session = max(n.session+1, uint32(now.Unix())) // so that it also rises from run to run
		if f = n.begin(name{group, n.self, n.session}); f == nil {
			return 0, nil
		}
		n.stats.Floods++
	}
	if f.heard = now; n.cfg.Upkeep == StateRefresh && now.Sub(f.refreshed) >= refreshEvery {
		f.refreshed = now
		n.stats.Refreshes++
		n.broadcast(f, refresh, 0)
	}
	return f.session, f.out
}

// Forward notes a packet from a neighbour, and returns the neighbours to send it to. It reports false
// for one that fails the reverse-path check, as it has not come from the direction of its first hop.
func (n *Node) Forward(now time.Time, from linkstate.ID, group routing.Group, source linkstate.ID, session uint32) (to []linkstate.ID, ok bool) {
	n.now = now
	if old := n.flows[group][source]; old != nil && session < old.session && n.outlived(old) {
		old.ended = true
	}
	f := n.find(from, name{group, source, session})
	if f == nil {
		return nil, false
	}
	f.heard = now
	switch way := n.way(from); {
	case way == n.way(f.upstream), way == f.former && now.Before(f.formerTo):
		return f.out, true
	case way == lan:
		if f.former == lan {
			f.former = 0
			n.ask(f, lan, false)
		}
		n.assert(f)
	default:
		n.ask(f, way, false)
	}
	return nil, false
}

func (n *Node) wants(f *flow) bool { return n.members[f.group] || len(f.out) > 0 }

// update works out where a flow goes, and prunes or grafts it if that has changed whether we want it.
func (n *Node) update(f *flow) {
	f.out = f.out[:0]
	for _, id := range n.neighbours {
		way := n.way(id)
		if way != n.way(f.upstream) && !slices.Contains(f.pruned, way) && (way != lan || f.winner == 0) && n.routes.Regions().Holds(f.group.Span(), id) {
			f.out = append(f.out, id)
		}
	}
	if f.upstream != 0 {
		n.ask(f, n.way(f.upstream), n.wants(f))
	}
}

// ask grafts or prunes a way, unless that is as it stands.
func (n *Node) ask(f *flow, way linkstate.ID, want bool) {
	if slices.Contains(f.told, way) != want {
		return
	}
	m := message{kind: graft, name: f.name}
	if f.told = without(f.told, way); !want {
		f.told, m.kind = append(f.told, way), prune
	}
	n.tellWay(way, m)
}

// reroute follows a change of the routes. Asserts are fought anew.
func (n *Node) reroute(f *flow) {
	old := n.way(f.upstream)
	f.upstream, _, _ = n.routes.Path(f.source)
	way, told := n.way(f.upstream), slices.Contains(f.told, n.way(f.upstream))
	f.winner = 0
	if n.update(f); way == old || way == 0 {
		return
	}
	if f.former == lan && way != lan {
		n.ask(f, lan, false)
	}
	// The old way is listened to for a second more, for the packets that are under way by it.
	if f.former, f.formerTo = old, n.now.Add(time.Second); way == lan {
		n.concede(f)
	}
	// The new way is told even what it may know, as that is how we learn of an end that we have missed.
	if told == slices.Contains(f.told, way) {
		n.tellWay(way, message{kind: map[bool]kind{true: prune, false: graft}[told], name: f.name})
	}
}

// prune stops sending a flow one way.
func (n *Node) prune(f *flow, way linkstate.ID) {
	f.pruned = append(without(f.pruned, way), way)
	n.update(f)
}

// end ends a session here, and passes that on. It is always safe: a first hop that is still sending floods again.
func (n *Node) end(f *flow, from linkstate.ID) {
	if f.ended = true; n.cfg.Upkeep != NonPeriodic && from == 0 {
		return
	}
	if f.source == n.self {
		n.stats.SessionEnds++
	}
	n.broadcast(f, sessionEnd, from)
}

func (n *Node) broadcast(f *flow, k kind, except linkstate.ID) {
	for _, id := range n.neighbours {
		if id != except && n.routes.Regions().Holds(f.group.Span(), id) {
			n.tell(id, message{kind: k, name: f.name})
		}
	}
}

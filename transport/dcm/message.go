package dcm

import (
	"errors"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

type kind uint8

const (
	// These go to a neighbour.
	join  kind = iota + 1 // send me the group
	prune                 // stop
	full                  // I have no room for it

	// These go from the core of one area to that of another.
	label    // we have members of the groups
	unlabel  // we have none
	digest   // this sums up our groups of the range
	query    // which are yours?
	complete // I have told you them all
)

type message struct {
	kind     kind
	hops     uint8
	from, to linkstate.ID // areas
	rangeID
	digest uint64
	groups []routing.Group
}

func (n *Node) tell(neighbour linkstate.ID, m message) {
	b := wire.U32(wire.U32(wire.U32(append(n.buf[:0], byte(m.kind), m.hops), m.from), m.to), m.span)
	n.buf = wire.U64(append(b, m.number), m.digest)
	for _, group := range m.groups {
		n.buf = group.Append(n.buf)
	}
	n.send(neighbour, n.buf)
}

func (n *Node) tellNeighbour(id linkstate.ID, k kind, group routing.Group) {
	if id != 0 {
		n.stats.JoinsAndPrunes++
		n.tell(id, message{kind: k, rangeID: rangeOf(group), groups: []routing.Group{group}})
	}
}

func (n *Node) tellAreas(m message) {
	v := n.view(m.rangeID)
	for _, area := range v.areas {
		if area != v.area {
			n.route(area, m)
		}
	}
}

func (n *Node) route(area linkstate.ID, m message) {
	m.from, m.to, m.hops = n.view(m.rangeID).area, area, routing.MaxHops
	n.forward(m)
}

func (n *Node) forward(m message) {
	if next, _, _ := n.routes.Path(n.coreOf(m.rangeID, m.to)); next != 0 && m.hops > 0 {
		m.hops--
		n.tell(next, m)
	}
}

// Receive implements [routing.Protocol].
func (n *Node) Receive(now time.Time, from linkstate.ID, data []byte) error {
	in := wire.NewReader(data)
	m := message{
		kind: kind(in.U8()), hops: in.U8(), from: linkstate.ID(in.U32()), to: linkstate.ID(in.U32()),
		rangeID: rangeID{linkstate.ID(in.U32()), in.U8()}, digest: in.U64(),
	}
	for rest := in.Rest(); len(rest) > 0; {
		var group routing.Group
		group, rest = routing.CutGroup(rest)
		m.groups = append(m.groups, group)
	}
	if !in.OK() || m.number >= rangeCount || slices.ContainsFunc(m.groups, func(g routing.Group) bool { return !g.Addr.IsMulticast() || rangeOf(g) != m.rangeID }) {
		return errors.New("a message is cut short, or names what is no group of its range")
	}
	switch n.now = now; {
	case n.routes.Level(m.span) == nil || !n.routes.Regions().Holds(m.span, from):
	case m.kind == full:
		for _, group := range m.groups {
			n.onFull(from, group)
		}
	case m.kind < full:
		for _, group := range m.groups {
			n.onBranchMessage(from, group, m.kind == join)
		}
	case n.coreOf(m.rangeID, m.to) != n.self:
		n.forward(m)
	case m.kind <= complete && n.view(m.rangeID).core == n.self && n.routes.Level(m.span).Advert(m.from) != nil:
		n.onMembership(m)
	}
	return nil
}

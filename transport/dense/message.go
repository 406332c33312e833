package dense

import (
	"errors"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

type kind uint8

const (
	prune      kind = iota + 1 // send me no more of the flow
	graft                      // send it again; on a LAN, go on sending it
	sessionEnd                 // forget it
	assert                     // I send it to the LAN, and am at distance from its first hop
	refresh                    // it is still being sent
)

type message struct {
	kind kind
	name
	distance time.Duration
}

func (n *Node) tell(neighbour linkstate.ID, m message) {
	n.buf = m.group.Append(wire.U64(wire.U32(wire.U32(append(n.buf[:0], byte(m.kind)), m.source), m.session), m.distance))
	n.send(neighbour, n.buf)
}

// Receive implements [routing.Protocol].
func (n *Node) Receive(now time.Time, from linkstate.ID, data []byte) error {
	in := wire.NewReader(data)
	m := message{kind: kind(in.U8()), name: name{source: linkstate.ID(in.U32()), session: in.U32()}, distance: time.Duration(in.U64())}
	if m.group, _ = routing.CutGroup(in.Rest()); !m.group.Addr.IsMulticast() {
		return errors.New("a message is cut short, or names no group")
	}
	if regions, span := n.routes.Regions(), m.group.Span(); regions.Holds(span, n.self) && regions.Holds(span, from) && m.kind <= refresh {
		n.now = now
		n.handle(from, m)
	}
	return nil
}

func (n *Node) handle(from linkstate.ID, m message) {
	if m.kind == sessionEnd {
		// It ends an earlier session too, which is still here if the later one's flood has passed us by.
		if f := n.flows[m.group][m.source]; f != nil && !f.ended && (f.session <= m.session || n.outlived(f)) {
			f.session = max(f.session, m.session)
			n.end(f, from)
		}
		return
	}
	f := n.find(from, m.name)
	if f == nil {
		return
	}
	switch way := n.way(from); {
	case m.kind == prune && way == lan:
		n.onSharedPrune(f, from)
	case m.kind == prune:
		n.prune(f, way)
	case m.kind == graft:
		if f.pruned = without(f.pruned, way); way == lan {
			f.pruneAt, f.grafted = time.Time{}, append(without(f.grafted, from), from)
		}
	case m.kind == assert && way == lan:
		n.onAssert(f, from, m.distance)
	case m.kind == refresh && from == f.upstream:
		f.heard = n.now
		n.broadcast(f, refresh, from)
	}
	n.update(f)
}

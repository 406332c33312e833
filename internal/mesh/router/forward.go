package router

import (
	"time"

	"github.com/avsync/avsync/transport/dcm"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// forwarder is the state of forwarding. It knows where packets go, and nothing of how that came to be.
type forwarder struct {
	// copies are of what has been forwarded along a tree. A packet that can come by more than one tree is also checked against handed.
	copies, handed Copies
	numbers        Numbers
	trees

	// Packets in hand and their wire forms are kept here so that they are not allocated.
	packet, carried          Packet
	encoded, wrapped, listed []byte
}

func newForwarder() forwarder {
	return forwarder{trees: trees{table: map[routing.Group][]linkstate.ID{}, waiting: map[routing.Group]*waiting{}, exits: map[routing.Group]exit{}}}
}

// Originate sends a packet from a local sender to the rest of a group that the relay [Network.Serves], local
// members included. One with no Origin is numbered here.
func (r *Router) Originate(now time.Time, p Packet) {
	if r.now, r.packet = now, p; p.Origin == 0 {
		r.number(&r.packet)
	}
	if !r.divertToScope(&r.packet) {
		r.launch(&r.packet, &r.encoded)
	}
	r.flushQueued()
}

func (r *Router) number(p *Packet) {
	p.Origin, p.Seq = Origin(r.self), r.numbers.Next(r.now, p.Group.Addr)
}

// launch starts a packet on its way by its group's protocol, with its wire form in buf.
func (r *Router) launch(p *Packet, buf *[]byte) {
	encode := func(by forwardingMode, sender, target linkstate.ID) []byte {
		p.hops, p.mode, p.sender, p.target = routing.MaxHops, by, sender, target
		*buf = p.Append((*buf)[:0])
		r.carriedAt = r.now
		r.repairs.History.Add(r.now, *buf) // also if it has nowhere to go, as in an outage
		return *buf
	}
	switch r.cfg.RoutingOf(p.Group.Addr) {
	case routing.Dense:
		session, to := r.dense.Originate(r.now, p.Group)
		r.flood(p, encode(flooded, r.self, linkstate.ID(session)), to, 0)
	case routing.DCM:
		datagram := encode(toCore, r.self, r.dcm.Area(p.Group))
		r.deliver(p, datagram)
		r.carryToCore(p, datagram)
	default:
		r.enterTree(p, encode(onTree, 0, 0))
	}
}

func (r *Router) receiveData(n *neighbour, datagram []byte, repaired bool) bool {
	p, from := &r.packet, n.id
	if !p.Parse(datagram) {
		return false
	}
	n.hear(r.now)
	r.carriedAt, p.Repaired, p.upstream = r.now, repaired, from
	if p.mode == toCore || p.mode == tunnelled || p.mode == onTree && p.target != 0 {
		p.upstream = p.sender // the relays between have only passed it on
	}
	if p.hops == 0 {
		r.stats.Dropped.HopLimit++
		return true
	}
	p.hops--
	switch datagram[hopsAt]--; {
	case p.mode >= inbound:
		r.receiveRoaming(p, datagram)
	case !r.inside(p.Group) || !r.cfg.Regions.Holds(p.Group.Span(), from):
		r.stats.Dropped.OutOfScope++
	case p.mode == onTree:
		r.receiveOnTree(from, p, datagram)
	case p.mode == flooded:
		if to, ok := r.dense.Forward(r.now, from, p.Group, p.sender, uint32(p.target)); ok {
			r.flood(p, datagram, to, from)
		} else {
			r.stats.Dropped.OffTree++
		}
	case p.mode == fromCore:
		r.admit(p, datagram, r.dcm.Children(p.Group), from)
	default:
		r.carryToCore(p, datagram)
	}
	r.flushQueued()
	return true
}

// first reports whether no copy of a packet has been here before, and if so keeps it.
func (r *Router) first(p *Packet, datagram []byte) bool {
	fresh, last := r.copies.add(r.now, keyOf(p.Origin, p.Group), p.Seq, p.upstream)
	if !fresh {
		r.stats.Dropped.Duplicate++
		return false
	}
	r.stats.Packets++
	r.repairs.History.Add(r.now, datagram)
	if p.Seq > last.seq {
		r.mind(p, last)
	}
	return true
}

// admit sends a packet on and delivers it, unless it is a copy.
func (r *Router) admit(p *Packet, datagram []byte, branches []linkstate.ID, from linkstate.ID) {
	if r.first(p, datagram) {
		r.spread(branches, from, datagram, p.Repaired)
		r.deliver(p, datagram)
	}
}

func (r *Router) spread(branches []linkstate.ID, from linkstate.ID, datagram []byte, repaired bool) {
	for _, id := range branches {
		if id != from {
			r.forward(id, datagram, repaired)
		}
	}
}

func (r *Router) forward(to linkstate.ID, datagram []byte, repaired bool) {
	if n := r.neighbour(to); n != nil {
		r.stats.Forwarded++
		n.repair.Send(r.now, datagram, repaired)
	}
}

// toward sends a packet a hop nearer to a relay or a region, and reports whether there is a way.
func (r *Router) toward(target linkstate.ID, datagram []byte, repaired bool) bool {
	next, _, _ := r.routes.Path(target)
	if next == 0 {
		r.stats.Dropped.NoRoute++
		return false
	}
	r.forward(next, datagram, repaired)
	return true
}

// flood is admit for dense mode. Each relay takes one from the time to live, and a link with a threshold needs that much left (Bashir 3.2.7).
func (r *Router) flood(p *Packet, datagram []byte, to []linkstate.ID, from linkstate.ID) {
	if !r.first(p, datagram) {
		return
	}
	left := max(int(p.TTL)-1-int(routing.MaxHops-p.hops), 0)
	for i, id := range to {
		if left < int(r.cfg.Thresholds[id]) {
			r.stats.Dropped.Threshold++
		} else {
			r.spread(to[i:i+1], from, datagram, p.Repaired)
		}
	}
	r.deliver(p, datagram)
}

// carryToCore takes a packet of DCM toward an area's core. That sends it to the areas that are listed, and down its own.
func (r *Router) carryToCore(p *Packet, datagram []byte) {
	if core := r.dcm.Core(p.Group, p.target); core != r.self {
		r.toward(core, datagram, p.Repaired)
		return
	}
	if !r.first(p, datagram) {
		return
	}
	list := p.list
	if p.mode == toCore {
		list = r.dcm.Distribution(p.Group)
	}
	for area, beyond := range dcm.Tunnels(list) {
		p.mode, p.target, p.list = tunnelled, area, beyond
		r.listed = p.Append(r.listed[:0])
		r.toward(area, r.listed, p.Repaired)
	}
	p.mode, p.target = fromCore, 0
	r.listed = p.Append(r.listed[:0])
	r.spread(r.dcm.Children(p.Group), 0, r.listed, p.Repaired)
	r.deliver(p, r.listed)
}

// deliver gives a packet to those that the relay is in its group for.
func (r *Router) deliver(p *Packet, datagram []byte) {
	if p.Group.Scope == linkstate.Whole && p.mode <= flooded && len(r.services)+len(r.visits) == 0 {
		r.out.Deliver(p, datagram)
	} else {
		r.deliverOnce(p, datagram)
	}
}

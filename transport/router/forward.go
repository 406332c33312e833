package router

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/rate"
	"github.com/avsync/avsync/transport/linkstate"
)

// forwarder is the state of forwarding. It knows which neighbours are on each
// group's tree, and nothing of how that came to be.
type forwarder struct {
	table   map[netip.Addr][]linkstate.ID
	copies  Copies
	numbers Numbers

	// A group's first packets wait here for an answer to where they should go.
	waiting      map[netip.Addr]*waiting
	waitingBytes int
	strays       rate.Limiter
	// exits lead to the trees that we have just left, for senders that have yet to hear of that.
	exits map[netip.Addr]exit

	packet  Packet // the one in hand, kept here so that it is not allocated
	encoded []byte
}

type exit struct {
	to    linkstate.ID
	since time.Time
}

type waiting struct {
	since     time.Time
	datagrams [][]byte
}

const (
	maxWait         = time.Second
	maxWaitingBytes = 8 << 20
	exitLife        = 3 * time.Second
)

func newForwarder() forwarder {
	return forwarder{table: map[netip.Addr][]linkstate.ID{}, waiting: map[netip.Addr]*waiting{}, exits: map[netip.Addr]exit{}}
}

// Originate sends a packet from a local sender to the rest of its group, local
// members included. One with no Origin is numbered here.
func (r *Router) Originate(now time.Time, p Packet) {
	if r.now = now; p.Origin == 0 {
		p.Origin, p.Seq = Origin(r.self), r.numbers.Next(now, p.Group.Addr())
	}
	p.hops, p.sender, p.target = maxHops, 0, 0
	r.packet, r.encoded = p, p.Append(r.encoded[:0])
	if !r.admit(&r.packet, r.encoded) {
		return
	}
	group := p.Group.Addr()
	if branches, onTree := r.table[group]; onTree {
		r.spread(branches, 0, r.encoded)
		return
	}
	if target, known := r.trees.Sending(now, group); known {
		r.tunnel(target, r.encoded)
	} else {
		r.wait(group, r.encoded)
	}
	r.flush()
}

// admit delivers a packet locally, unless a copy has been here before.
func (r *Router) admit(p *Packet, datagram []byte) bool {
	if !r.copies.First(r.now, p) {
		r.stats.Dropped.Duplicate++
		return false
	}
	r.stats.Packets++
	r.out.Deliver(p, datagram)
	return true
}

func (r *Router) spread(branches []linkstate.ID, from linkstate.ID, datagram []byte) {
	for _, id := range branches {
		if id != from {
			r.stats.Forwarded++
			r.out.Send(id, datagram)
		}
	}
}

// tunnel starts a packet toward a relay that is on its tree.
func (r *Router) tunnel(target linkstate.ID, datagram []byte) {
	if target == 0 {
		r.stats.Dropped.NoMembers++
		return
	}
	binary.BigEndian.PutUint32(datagram[senderAt:], uint32(r.self))
	binary.BigEndian.PutUint32(datagram[targetAt:], uint32(target))
	r.toward(target, datagram)
}

func (r *Router) toward(target linkstate.ID, datagram []byte) {
	if next, _, _ := r.routes.Path(target); next != 0 {
		r.stats.Forwarded++
		r.out.Send(next, datagram)
	} else {
		r.stats.Dropped.NoRoute++
	}
}

func (r *Router) receiveData(from linkstate.ID, datagram []byte) bool {
	p := &r.packet
	if !p.Parse(datagram) {
		return false
	}
	if p.hops == 0 {
		r.stats.Dropped.HopLimit++
		return true
	}
	datagram[hopsAt]--
	switch branches, onTree := r.table[p.Group.Addr()]; {
	case onTree && p.target != 0: // it enters the tree here, and may have to go back the way it came
		if clear(datagram[senderAt : targetAt+4]); r.admit(p, datagram) {
			r.spread(branches, 0, datagram)
		}
	case onTree && slices.Contains(branches, from):
		if r.admit(p, datagram) {
			r.spread(branches, from, datagram)
		}
	case p.target != 0 && p.target != r.self:
		r.toward(p.target, datagram)
	case p.target == r.self:
		r.stray(p, datagram)
	default:
		r.stats.Dropped.OffTree++
	}
	return true
}

// stray takes a packet that was sent here for a tree that we are not on, and tells its sender.
func (r *Router) stray(p *Packet, datagram []byte) {
	if e, ok := r.exits[p.Group.Addr()]; ok {
		binary.BigEndian.PutUint32(datagram[targetAt:], uint32(e.to))
		r.toward(e.to, datagram)
	} else {
		r.stats.Dropped.OffTree++
	}
	if r.strays.Allow(r.now, 200, 50) {
		r.trees.Stray(r.now, p.Group.Addr(), p.sender)
		r.flush()
	}
}

// leaveTree stops forwarding a group. The one neighbour that a relay has when it prunes is its parent, or its heir.
func (r *Router) leaveTree(group netip.Addr) {
	if branches := r.table[group]; len(branches) == 1 && len(r.exits) < DefaultMaxGroups {
		r.exits[group] = exit{branches[0], r.now}
	}
	delete(r.table, group)
}

func (r *Router) wait(group netip.Addr, datagram []byte) {
	const overhead = 64 // so that tiny packets are bounded too
	if r.waitingBytes+len(datagram)+overhead > maxWaitingBytes {
		r.stats.Dropped.NoRoute++
		return
	}
	w := r.waiting[group]
	if w == nil {
		w = &waiting{since: r.now}
		r.waiting[group] = w
	}
	kept := append(make([]byte, 0, len(datagram)+overhead), datagram...)
	w.datagrams, r.waitingBytes = append(w.datagrams, kept), r.waitingBytes+cap(kept)
}

// release sends a group's waiting packets along its tree, or else toward a target.
func (r *Router) release(group netip.Addr, target linkstate.ID) {
	w := r.waiting[group]
	if w == nil {
		return
	}
	delete(r.waiting, group)
	branches, onTree := r.table[group]
	for _, datagram := range w.datagrams {
		if r.waitingBytes -= cap(datagram); onTree {
			r.spread(branches, 0, datagram)
		} else {
			r.tunnel(target, datagram)
		}
	}
}

// sweep drops old exits, and what has waited too long.
func (r *Router) sweep() {
	maps.DeleteFunc(r.exits, func(_ netip.Addr, e exit) bool { return r.now.Sub(e.since) > exitLife })
	maps.DeleteFunc(r.waiting, func(_ netip.Addr, w *waiting) bool {
		if r.now.Sub(w.since) < maxWait {
			return false
		}
		for _, datagram := range w.datagrams {
			r.waitingBytes -= cap(datagram)
			r.stats.Dropped.NoRoute++
		}
		return true
	})
}

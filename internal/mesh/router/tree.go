package router

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/timing/ratelimit"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// trees is the state of forwarding along CMMR's two-way trees.
type trees struct {
	table map[routing.Group][]linkstate.ID
	// A group's first packets wait here for an answer to where they should go.
	waiting      map[routing.Group]*waiting
	waitingBytes int
	strays       ratelimit.Limiter
	// exits lead to the trees that we have just left, for senders that have yet to hear of that.
	exits map[routing.Group]exit
}

type exit struct {
	to    linkstate.ID
	since time.Time
	// diverts is set if it holds even while we are on the tree, as that is about to end.
	diverts bool
}

type waiting struct {
	since     time.Time
	datagrams [][]byte
}

const (
	maxWait         = time.Second
	maxWaitingBytes = 8 << 20
	exitLifetime    = 3 * time.Second
)

// entrance returns a group's branches, and whether packets may enter its tree here.
func (t *trees) entrance(group routing.Group) (branches []linkstate.ID, open bool) {
	branches, open = t.table[group]
	return branches, open && (len(t.exits) == 0 || !t.exits[group].diverts)
}

// enterTree puts a local sender's packet on its tree, or starts it toward a relay that is.
func (r *Router) enterTree(p *Packet, datagram []byte) {
	if branches, open := r.entrance(p.Group); open {
		r.admit(p, datagram, branches, 0)
		return
	}
	if !r.first(p, datagram) {
		return
	}
	if e := r.exits[p.Group]; e.diverts {
		r.aim(e.to, datagram, p.Repaired)
	} else if target, known := r.cmmr.Sending(r.now, p.Group); known {
		r.aim(target, datagram, p.Repaired)
	} else {
		r.wait(p.Group, datagram)
	}
	r.deliver(p, datagram)
}

func (r *Router) aim(target linkstate.ID, datagram []byte, repaired bool) {
	if target == 0 {
		r.stats.Dropped.NoMembers++
		return
	}
	binary.BigEndian.PutUint32(datagram[senderAt:], uint32(r.self))
	binary.BigEndian.PutUint32(datagram[targetAt:], uint32(target))
	r.toward(target, datagram, repaired)
}

func (r *Router) receiveOnTree(from linkstate.ID, p *Packet, datagram []byte) {
	switch branches, open := r.entrance(p.Group); {
	case p.target == 0 && slices.Contains(branches, from):
		r.admit(p, datagram, branches, from)
	case p.target == 0:
		r.stats.Dropped.OffTree++
	case open: // it enters the tree here, and may have to go back the way it came
		clear(datagram[senderAt : targetAt+4])
		r.admit(p, datagram, branches, 0)
	case p.target == r.self || !r.toward(p.target, datagram, p.Repaired):
		r.stray(p, datagram)
	}
}

// stray takes a packet whose target is not on the tree, and tells its sender.
func (r *Router) stray(p *Packet, datagram []byte) {
	if e, ok := r.exits[p.Group]; ok && p.target == r.self {
		binary.BigEndian.PutUint32(datagram[targetAt:], uint32(e.to))
		r.toward(e.to, datagram, p.Repaired)
	} else if p.target == r.self {
		r.stats.Dropped.OffTree++
	}
	if r.strays.Allow(r.now, 200, 50) {
		r.cmmr.Stray(r.now, p.Group, p.sender, p.target)
	}
}

func (r *Router) wait(group routing.Group, datagram []byte) {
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

// sendWaiting sends a group's waiting packets along its tree, or else toward a target.
func (r *Router) sendWaiting(group routing.Group, target linkstate.ID) {
	w := r.waiting[group]
	if w == nil {
		return
	}
	delete(r.waiting, group)
	branches, onTree := r.table[group]
	for _, datagram := range w.datagrams {
		if r.waitingBytes -= cap(datagram); onTree {
			r.spread(branches, 0, datagram, false)
		} else {
			r.aim(target, datagram, false)
		}
	}
}

// sweep drops old exits, and what has waited too long.
func (r *Router) sweep() {
	maps.DeleteFunc(r.exits, func(_ routing.Group, e exit) bool { return r.now.Sub(e.since) > exitLifetime })
	maps.DeleteFunc(r.waiting, func(_ routing.Group, w *waiting) bool {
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

// treeForwarding is the router as CMMR sees it.
type treeForwarding Router

func (t *treeForwarding) SetBranches(group routing.Group, neighbours []linkstate.ID) {
	if _, was := t.table[group]; !was {
		delete(t.exits, group)
	}
	t.table[group] = append(t.table[group][:0], neighbours...)
	(*Router)(t).sendWaiting(group, 0)
}

// Remove leaves an exit. The one neighbour that a relay has when it prunes is its parent, or its heir.
func (t *treeForwarding) Remove(group routing.Group) {
	if e := t.exits[group]; e.diverts {
		t.exits[group] = exit{to: e.to, since: t.now}
	} else if branches := t.table[group]; len(branches) == 1 && len(t.exits) < DefaultMaxGroups {
		t.exits[group] = exit{to: branches[0], since: t.now}
	}
	delete(t.table, group)
}

func (t *treeForwarding) SetTarget(group routing.Group, target linkstate.ID) {
	(*Router)(t).sendWaiting(group, target)
}

func (t *treeForwarding) Divert(group routing.Group, target linkstate.ID) {
	if t.exits[group] = (exit{target, t.now, true}); target == 0 {
		delete(t.exits, group)
	}
}

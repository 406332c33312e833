package router

import (
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/linkstate"
)

// Stats counts what a router has done.
type Stats struct {
	// Packets have been delivered here, and Forwarded copies sent on.
	Packets, Forwarded uint64
	Dropped            Drops
	// Messages sent to neighbours, and times that some had to be sent again.
	TreeMessages, Adverts, Retransmissions uint64
	cmmr.Stats
}

// Drops counts what was dropped, by reason.
type Drops struct {
	Duplicate uint64 // a copy had been here
	NoMembers uint64 // from a local sender to a group with no tree
	NoRoute   uint64 // no way to the tree was known
	OffTree   uint64 // came by a link that is not on the tree
	HopLimit  uint64
	Malformed uint64
	OverRate  uint64 // control segments, which are sent again
}

// Stats returns the counts so far.
func (r *Router) Stats() Stats {
	s := r.stats
	s.Stats = r.trees.Stats()
	return s
}

// Link describes the link to a neighbour.
type Link struct {
	To        linkstate.ID
	Up        bool
	RoundTrip time.Duration
	In, Out   Quality
	Failures  uint64
}

func (n *neighbour) link() Link {
	return Link{n.id, n.up, n.meter.rtt, n.meter.in, n.meter.out, n.failures}
}

// Links describes the router's links.
func (r *Router) Links() []Link {
	links := make([]Link, len(r.neighbours))
	for i, n := range r.neighbours {
		links[i] = n.link()
	}
	return links
}

// Routes returns the router's map, to be read between calls.
func (r *Router) Routes() *linkstate.Map { return r.routes }

// Place returns the router's place in a group.
func (r *Router) Place(group netip.Addr) cmmr.Place { return r.trees.Place(group) }

// Forwards reports whether the link to a neighbour is on a group's tree.
func (r *Router) Forwards(group netip.Addr, to linkstate.ID) bool {
	return slices.Contains(r.table[group], to)
}

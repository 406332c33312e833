package router

import (
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/dcm"
	"github.com/avsync/avsync/transport/dense"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// Stats counts what a router has done.
type Stats struct {
	// Packets have been delivered here, and Forwarded copies sent on.
	Packets, Forwarded uint64
	// Recalled have been sent to it again, after an outage or a member's move.
	Recalled uint64
	Dropped  Drops
	// Messages about groups, and Adverts, have been sent to neighbours. Some had to be sent again.
	Messages, Adverts, Retransmissions uint64
	// Entries is the relays and regions that it has on its maps.
	Entries int
	// Gaps is the packets that its links are asking for, and the flows and groups that it is refilling.
	Gaps int
	// Visiting groups have members here outside their scope, and Serving ones members at other relays.
	Visiting, Serving int
	CMMR              cmmr.Stats
	Dense             dense.Stats
	DCM               dcm.Stats
}

// GroupState returns how many entries the router keeps for groups, of all kinds.
func (s Stats) GroupState() int {
	return s.CMMR.Branches + s.CMMR.Sources + s.CMMR.Listed + s.Dense.Flows + s.DCM.Branches + s.DCM.Labels + s.Visiting + s.Serving
}

// Refused returns how much has been turned away for [Network.MaxGroups].
func (s Stats) Refused() uint64 { return s.CMMR.Refused + s.Dense.Refused + s.DCM.Refused }

// Drops counts what was dropped, by reason.
type Drops struct {
	Duplicate  uint64 // a copy had been here
	NoMembers  uint64 // from a local sender to a group with no tree
	NoRoute    uint64 // no way to the tree was known
	OffTree    uint64 // came by a link that is not on the tree
	HopLimit   uint64
	OutOfScope uint64
	Threshold  uint64 // copies with too little time to live for a link
	Malformed  uint64
	OverRate   uint64 // control segments, which are sent again, and requests to refill a gap
}

// Stats returns the counts so far.
func (r *Router) Stats() Stats {
	s := r.stats
	s.Entries, s.Visiting, s.Serving = r.routes.Len(), len(r.visits), len(r.services)
	s.Gaps = len(r.requests) + len(r.debts)
	for _, n := range r.neighbours {
		s.Gaps += n.repair.Missing()
	}
	s.CMMR, s.Dense, s.DCM = r.cmmr.Stats(), r.dense.Stats(), r.dcm.Stats()
	return s
}

// Link describes the link to a neighbour.
type Link struct {
	To        linkstate.ID
	Up        bool
	RoundTrip time.Duration
	In, Out   Quality
	Failures  uint64
	Repair    repair.Stats
}

func (n *neighbour) link() Link {
	return Link{n.id, n.up, n.meter.rtt, n.meter.in, n.meter.out, n.failures, n.repair.Stats()}
}

// Links describes the router's links.
func (r *Router) Links() []Link {
	links := make([]Link, len(r.neighbours))
	for i, n := range r.neighbours {
		links[i] = n.link()
	}
	return links
}

// CutOff reports whether the router has links, and all of them are down.
func (r *Router) CutOff() bool {
	return len(r.neighbours) > 0 && !slices.ContainsFunc(r.neighbours, func(n *neighbour) bool { return n.up })
}

// Routes returns the router's maps, to be read between calls.
func (r *Router) Routes() *linkstate.Atlas { return r.routes }

// Place returns the router's place in a group.
func (r *Router) Place(group routing.Group) routing.Place { return r.protocolOf(group).Place(group) }

// Forwards reports whether the link to a neighbour is on a group's CMMR tree.
func (r *Router) Forwards(group routing.Group, to linkstate.ID) bool {
	return slices.Contains(r.table[group], to)
}

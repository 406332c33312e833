package router

import (
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// membership is why the relay has joined a group, and by which protocol.
type membership struct {
	reasons  reason
	protocol routing.Protocol
	since    time.Time
}

type reason uint8

const (
	forLocals      reason = 1 << iota
	forSubscribers        // at other relays
)

// Arrival says where a member has come from. It is zero for one that does not move.
type Arrival struct {
	// Home is the relay that it first attached to, and Previous the one that it is leaving, or 0.
	Home, Previous linkstate.ID
	// Missed is for how long it has had no packets from that one.
	Missed time.Duration
}

// Join notes a local member of a group that the relay [Network.Serves]. It reports false if there is no room for it.
func (r *Router) Join(now time.Time, group routing.Group, from Arrival) bool {
	r.now = now
	defer r.flush()
	if r.cfg.Handover != Residual {
		from.Previous = 0
	}
	switch {
	case r.visits[group] != nil || r.upgrades[group] != nil || r.members[group].reasons&forLocals != 0:
	case !r.inside(group) || r.cfg.Handover == ThroughHome && from.Home != 0 && from.Home != r.self:
		if !r.visit(group, from.Home) {
			return false
		}
	case !r.want(group, forLocals, from.Previous):
		return false
	}
	if from.Previous != 0 && from.Missed > 0 && r.cfg.Serves(from.Previous, group) {
		r.askRecall(group, from)
	}
	return true
}

// Leave notes that a group has no more local members.
func (r *Router) Leave(now time.Time, group routing.Group) {
	r.now = now
	r.endVisit(group)
	delete(r.upgrades, group)
	r.release(group, forLocals)
	r.release(group.Twin(), forLocals)
	r.flush()
}

// Ready reports whether a group that has been joined should by now be arriving.
func (r *Router) Ready(group routing.Group) bool {
	if v := r.visits[group]; v != nil {
		return v.proxy != 0 && (!v.virtual || r.joined(group.Twin()))
	}
	return r.joined(group) || r.joined(group.Twin())
}

// joined reports whether we are on a group's tree. Only CMMR's joins are answered from end to end.
func (r *Router) joined(group routing.Group) bool {
	m, ok := r.members[group]
	return ok && (m.protocol != r.cmmr || r.cmmr.Place(group).OnTree)
}

// inside reports whether the relay is where a group's tree may go.
func (r *Router) inside(group routing.Group) bool { return r.routes.Level(group.Span()) != nil }

func (r *Router) protocolOf(group routing.Group) routing.Protocol {
	switch r.cfg.RoutingOf(group.Addr) {
	case routing.Dense:
		return r.dense
	case routing.DCM:
		return r.dcm
	}
	return r.cmmr
}

// want joins a group for a reason: at another relay, if that is not 0 and the protocol can.
func (r *Router) want(group routing.Group, why reason, at linkstate.ID) bool {
	m, ok := r.members[group]
	if !ok {
		m.since = r.now
		if m.protocol = r.protocolOf(group); m.protocol == r.cmmr {
			ok = r.cmmr.JoinAt(r.now, group, at)
		} else {
			ok = m.protocol.Join(r.now, group)
		}
	}
	if ok {
		r.members[group] = membership{m.reasons | why, m.protocol, m.since}
	}
	return ok
}

// release leaves a group if that was the last reason to be in it.
func (r *Router) release(group routing.Group, why reason) {
	m, ok := r.members[group]
	if m.reasons &^= why; m.reasons != 0 {
		r.members[group] = m
	} else if ok {
		delete(r.members, group)
		m.protocol.Leave(r.now, group)
	}
}

// reviewMembers moves the groups that have been given another protocol.
func (r *Router) reviewMembers() {
	for _, group := range routing.Sorted(r.members) {
		if m := r.members[group]; m.protocol != r.protocolOf(group) {
			r.release(group, m.reasons)
			r.want(group, m.reasons, 0)
		}
	}
}

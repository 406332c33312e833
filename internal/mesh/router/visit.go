package router

import (
	"cmp"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// This file is the relay that a member has moved to.

// roaming is the state of serving members that have moved.
type roaming struct {
	visits   map[routing.Group]*visit
	services map[routing.Group]*service
	upgrades map[routing.Group]*upgrade
	tendedAt time.Time
}

func newRoaming(now time.Time) roaming {
	return roaming{visits: map[routing.Group]*visit{}, services: map[routing.Group]*service{}, upgrades: map[routing.Group]*upgrade{}, tendedAt: now}
}

// A subscription is repeated each renewal, and lapses after three are missed.
const renewal, subscriptionLifetime = 2 * time.Second, 7 * time.Second

// visit is a group that we have members of, and are outside the scope of. However many they
// are and wherever their homes, it has one proxy.
type visit struct {
	virtual bool
	// asked is the member's home, or the scope. proxy has answered.
	asked, proxy linkstate.ID
	tries        int
	due          time.Time
}

func (r *Router) visit(group routing.Group, home linkstate.ID) bool {
	if len(r.visits) >= r.cfg.maxGroups() {
		return false
	}
	v := &visit{asked: home, virtual: !r.inside(group) && r.cfg.Scopes[group.Scope].Roaming != routing.Tunnel}
	if v.virtual {
		if v.asked = group.Scope; !r.want(group.Twin(), forLocals, 0) {
			return false
		}
	}
	r.visits[group] = v
	r.subscribe(group, v)
	return true
}

// subscribe asks the proxy to go on. If that has stopped answering, the first relay of the scope that the request meets takes over.
func (r *Router) subscribe(group routing.Group, v *visit) {
	if v.tries++; v.tries > 2 && !r.inside(group) {
		v.asked, v.proxy = group.Scope, 0
	}
	to := cmp.Or(v.proxy, v.asked)
	_, distance, _ := r.routes.Path(to)
	v.due = r.now.Add(min((300*time.Millisecond+3*distance)*time.Duration(v.tries), renewal))
	m := note{errand: subscribe, group: group}
	if v.virtual {
		m.number = byVirtualGroup
	}
	r.sendNote(to, m)
}

func (r *Router) onSubscribed(m note) {
	if v := r.visits[m.group]; v != nil && (v.proxy == 0 || v.proxy == m.from) {
		v.proxy, v.tries, v.due = m.from, 0, r.now.Add(renewal)
	} else {
		r.sendNote(m.from, note{errand: unsubscribe, group: m.group})
	}
}

func (r *Router) endVisit(group routing.Group) {
	if v := r.visits[group]; v != nil {
		delete(r.visits, group)
		r.sendNote(cmp.Or(v.proxy, v.asked), note{errand: unsubscribe, group: group})
	}
}

// askRecall asks a member's previous relay for what the member has missed (Chi 4.4).
func (r *Router) askRecall(group routing.Group, from Arrival) {
	_, distance, _ := r.routes.Path(from.Previous)
	r.owe(group, from, 100*time.Millisecond+2*distance)
	r.sendNote(from.Previous, note{errand: recall, group: group, number: uint32((from.Missed + distance).Milliseconds())})
}

// divertToScope sends a local sender's packet to its group's scope, if we are outside that and have no virtual
// group for it, and reports whether it has. If there is a virtual group to go by, it marks the packet for that.
func (r *Router) divertToScope(p *Packet) bool {
	if p.Group.Scope == linkstate.Whole && len(r.visits) == 0 {
		return false
	}
	v, u := r.visits[p.Group], r.upgrades[p.Group]
	if v != nil && v.virtual && r.Ready(p.Group) || u != nil && u.moved {
		p.Group.Virtual = true
		return false
	}
	if v == nil && r.inside(p.Group) {
		return false
	}
	p.hops, p.mode, p.sender, p.target = routing.MaxHops, inbound, r.self, p.Group.Scope
	if v != nil {
		p.target = cmp.Or(v.proxy, v.asked)
	}
	r.encoded = p.Append(r.encoded[:0])
	r.toward(p.target, r.encoded, p.Repaired)
	r.deliverOnce(p, r.encoded)
	return true
}

// receiveRoaming takes a packet that is in a tunnel to or from a member that has moved.
func (r *Router) receiveRoaming(p *Packet, datagram []byte) {
	switch {
	case p.mode > recalled: // from a later version
		r.stats.Dropped.Malformed++
	case !r.cfg.Regions.Holds(p.target, r.self):
		r.toward(p.target, datagram, p.Repaired)
	case p.mode == recalled:
		r.receiveRecalled(p, datagram)
	case p.mode == outbound:
		r.deliverOnce(p, datagram)
	case r.inside(p.Real()) && r.cfg.Serves(p.sender, p.Group):
		p.upstream = 0 // it cannot be refilled from outside the scope
		r.launch(p, &r.encoded)
	default:
		r.stats.Dropped.OutOfScope++
	}
}

// upgrade is a group whose members here have been told to use its virtual group (Liu 6.3).
type upgrade struct {
	until time.Time
	moved bool      // they are on the virtual group
	since time.Time // when the tree that they are moving to was last not ready
}

// onNotice takes the word of a relay that joins a group to its virtual group: for how many seconds it will go on.
func (r *Router) onNotice(group routing.Group, payload []byte) {
	if r.upgrades[group] == nil && r.members[group].reasons == forLocals {
		r.upgrades[group] = &upgrade{since: r.now}
	}
	if u, in := r.upgrades[group], wire.NewReader(payload); u != nil {
		u.until = r.now.Add(time.Duration(in.U8()) * time.Second)
	}
}

// tendUpgrade moves members between a group and its virtual group. They are on both for a while, so that they lose nothing.
func (r *Router) tendUpgrade(group routing.Group, u *upgrade) {
	wanted := r.now.Before(u.until)
	to := group
	if to.Virtual = wanted; !wanted && u.since.Before(u.until) {
		u.since = u.until
	}
	if u.moved != wanted {
		if !r.want(to, forLocals, 0) || !r.joined(to) {
			u.since = r.now
		}
		if r.now.Sub(u.since) < time.Second {
			return
		}
	}
	r.release(to.Twin(), forLocals)
	if u.moved, u.since = wanted, r.now; !wanted {
		delete(r.upgrades, group)
	}
}

// roamingAt returns when the state is next looked over, or the zero time if there is none.
func (r *roaming) roamingAt() time.Time {
	if len(r.visits)+len(r.services)+len(r.upgrades) == 0 {
		return time.Time{}
	}
	return r.tendedAt.Add(100 * time.Millisecond)
}

func (r *Router) tendRoaming() {
	r.tendedAt = r.now
	tend(r.visits, func(v *visit) bool { return !r.now.Before(v.due) }, r.subscribe)
	tend(r.services, func(s *service) bool { return !r.now.Before(s.due) }, r.tendService)
	tend(r.upgrades, func(u *upgrade) bool { return !u.moved || !r.now.Before(u.until) }, r.tendUpgrade)
}

// tend acts on the groups that are due, in order. They are few, so they are picked out before they are sorted.
func tend[T any](states map[routing.Group]T, due func(T) bool, act func(routing.Group, T)) {
	var groups []routing.Group
	for group, state := range states {
		if due(state) {
			groups = append(groups, group)
		}
	}
	slices.SortFunc(groups, routing.Group.Compare)
	for _, group := range groups {
		act(group, states[group])
	}
}

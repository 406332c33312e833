package router

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/mesh/replaywindow"
	"github.com/avsync/avsync/internal/timing/ratelimit"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// This file fills the gap that an outage leaves in a flow, once the flow has come back.
//
// A relay with members asks the relay that the flow now comes from. That sends what its history has,
// and asks in turn for the rest, unless it already has. So it takes no knowledge of the routing
// protocol, and a link carries the gap once however many members are behind it.

const (
	// A gap is an outage's if the flow was silent for outage, or the network has changed within unsettledFor. Others are left to the links.
	outage, unsettledFor = 250 * time.Millisecond, 3 * time.Second
	// Each request takes a search of the history, so a relay heeds refillRate a second, and as many at once.
	refillRate = 256
	// maxRecalled packets are sent for one request, as they go at once.
	maxRecalled = 2048
)

// refilling is the state of that.
type refilling struct {
	requests map[flowKey][]request
	debts    map[routing.Group]*debt
	refills  ratelimit.Limiter
}

// gap is the numbers of a flow between two, as far as they are of the last age. after is 0 if only the time is known.
type gap struct {
	origin        Origin
	after, before uint64
	age           time.Duration
}

func (g gap) has(seq uint64) bool { return g.after < seq && seq < g.before }

func (g gap) size() uint64 { return g.before - g.after - 1 }

// request is a gap that we have yet to fill for a relay, or for our own members.
type request struct {
	gap
	by    linkstate.ID
	until time.Time
}

// debt is what members that have moved here have missed of a group. It is refilled unless their previous relay sends it.
type debt struct {
	previous         linkstate.ID
	since, due, ends time.Time
	asked            []Origin
}

// owe notes a debt, which falls due after some patience.
func (r *Router) owe(group routing.Group, from Arrival, patience time.Duration) {
	since := r.now.Add(-from.Missed)
	if d := r.debts[group]; d != nil && d.since.Before(since) {
		since = d.since
	}
	r.debts[group] = &debt{previous: from.Previous, since: since, due: r.now.Add(patience), ends: r.now.Add(MaxRecall)}
}

// mind looks for a gap before a flow's newest packet. last is the one that was newest until now.
func (r *Router) mind(p *Packet, last head) {
	if p.Seq > last.seq+1 && last.seq != 0 && (last.silence >= outage || r.now.Sub(r.reshapedAt) < unsettledFor) {
		if m, ok := r.members[p.Group]; ok && r.now.Sub(m.since) >= last.silence {
			r.seek(p.Group, gap{p.Origin, last.seq, p.Seq, MaxRecall}, r.self)
		}
	}
	if len(r.debts) == 0 || p == &r.carried { // paying would overwrite that
		return
	}
	if d := r.debts[p.Group]; d != nil && (!r.now.Before(d.due) || !r.routes.Reaches(d.previous)) && len(d.asked) < refillRate && !slices.Contains(d.asked, p.Origin) {
		d.asked = append(d.asked, p.Origin)
		r.refill(p.Group, gap{p.Origin, 0, p.Seq, r.now.Sub(d.since)}, r.self)
	}
}

func (r *Router) onRefill(m note) {
	in := wire.NewReader(m.body)
	if g := (gap{Origin(in.U32()), in.U64(), in.U64(), time.Duration(m.number) * time.Millisecond}); in.OK() && g.after < g.before {
		r.refill(m.group, g, m.from)
	}
}

// refill sends a relay what we have of a gap, and seeks the rest.
func (r *Router) refill(group routing.Group, g gap, to linkstate.ID) {
	next, _, _ := r.routes.Path(to)
	if n := r.neighbour(next); n != nil && n.repair.Congested(r.now) || !r.refills.Allow(r.now, refillRate, refillRate) {
		r.stats.Dropped.OverRate++
		return
	}
	held := r.recent(group, g.age, func(p *Packet) bool { return p.Origin == g.origin && g.has(p.Seq) })
	slices.SortFunc(held, func(a, b Packet) int { return cmp.Compare(a.Seq, b.Seq) })
	for i := range held {
		if r.tunnel(&held[i], recalled, to); held[i].Seq == g.after+1 {
			g.after++
		}
	}
	for _, p := range slices.Backward(held) {
		if p.Seq == g.before-1 && g.has(p.Seq) {
			g.before--
		}
	}
	if g.size() > 0 {
		r.seek(group, g, to)
	}
}

// seek asks for a gap where its flow comes from, and notes who wants it.
func (r *Router) seek(group routing.Group, g gap, by linkstate.ID) {
	key := keyOf(g.origin, group)
	source, pending := r.copies.head(r.now, key).source, r.requests[key]
	if source == 0 || source == by || group.Virtual || len(pending) > linkstate.MaxLinks || len(r.requests) >= r.cfg.maxGroups() {
		return
	}
	if n := r.neighbour(source); n != nil && uint64(n.repair.Missing()) >= g.size() {
		return // the link has lost it, and will repair it
	}
	r.requests[key] = append(pending, request{g, by, r.now.Add(RecallFor)})
	if !slices.ContainsFunc(pending, func(q request) bool { return q.after <= g.after && q.before >= g.before && q.age >= g.age }) {
		_, distance, _ := r.routes.Path(source)
		body := wire.U64(wire.U64(wire.U32(nil, g.origin), g.after), g.before)
		r.sendNote(source, note{errand: refill, group: group, number: uint32(min(g.age+distance, MaxRecall).Milliseconds()), body: body})
	}
}

// receiveRecalled takes a packet that has been sent again for us.
func (r *Router) receiveRecalled(p *Packet, datagram []byte) {
	p.Repaired = true
	r.stats.Recalled++
	r.out.CatchUp(p, datagram)
	var served []linkstate.ID
	for _, q := range r.requests[keyOf(p.Origin, p.Group)] {
		if !q.has(p.Seq) || slices.Contains(served, q.by) {
			continue
		}
		r.repairs.History.Add(r.now, datagram)
		if served = append(served, q.by); q.by != r.self {
			r.tunnel(p, recalled, q.by)
		} else if q.after != 0 && r.copies.First(r.now, p.Origin, p.Group, p.Seq) { // else it is only for those that have moved
			r.deliver(p, datagram)
		}
	}
	if d := r.debts[p.Group]; d != nil && d.previous == p.sender && served == nil {
		delete(r.debts, p.Group)
	}
}

// recent returns copies of a group's packets of the last age that match, each once.
func (r *Router) recent(group routing.Group, age time.Duration, matches func(*Packet) bool) (packets []Packet) {
	var p Packet
	seen := map[Origin]*replaywindow.Window{}
	for datagram := range r.repairs.History.Since(r.now.Add(-min(age, MaxRecall))) {
		if !p.Parse(datagram) || p.Real() != group || p.Port == 0 || !matches(&p) {
			continue
		}
		if seen[p.Origin] == nil {
			seen[p.Origin] = &replaywindow.Window{}
		}
		if seen[p.Origin].Add(p.Seq) {
			packets = append(packets, p)
		}
	}
	packets = packets[max(len(packets)-maxRecalled, 0):]
	for i := range packets { // sending them adds to the history, which may reuse their memory
		packets[i].Payload, packets[i].Repaired = bytes.Clone(packets[i].Payload), true
	}
	return packets
}

// expireRefills forgets the requests and debts that have had their time.
func (r *Router) expireRefills() {
	maps.DeleteFunc(r.debts, func(_ routing.Group, d *debt) bool { return r.now.After(d.ends) })
	for key, pending := range r.requests {
		if r.requests[key] = slices.DeleteFunc(pending, func(q request) bool { return r.now.After(q.until) }); len(r.requests[key]) == 0 {
			delete(r.requests, key)
		}
	}
}

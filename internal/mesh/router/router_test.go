package router

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// Routers in numbers are tested in package network, of the benchmarks.

var group, other = routing.Group{Addr: netip.MustParseAddr("239.1.2.3")}, routing.Group{Addr: netip.MustParseAddr("239.1.2.4")}

// end is one of two routers on a link with no delay.
type end struct {
	*Router
	inbox     [][]byte
	far       *end
	delivered int
}

func (e *end) Send(_ linkstate.ID, datagram []byte) {
	e.far.inbox = append(e.far.inbox, bytes.Clone(datagram))
}
func (e *end) Deliver(*Packet, []byte)      { e.delivered++ }
func (*end) CatchUp(*Packet, []byte)        {}
func (*end) LinkChanged(linkstate.ID, bool) {}

func run(now time.Time, d time.Duration, ends ...*end) time.Time {
	for stop := now.Add(d); now.Before(stop); now = now.Add(5 * time.Millisecond) {
		for _, e := range ends {
			for ; len(e.inbox) > 0; e.inbox = e.inbox[1:] {
				e.Receive(now, e.far.self, e.inbox[0])
			}
			e.Advance(now)
		}
	}
	return now
}

// pair returns two routers that are both members of the group.
func pair(by routing.Mode, maxGroups int) (a, b *end, now time.Time) {
	a, b, now = &end{}, &end{}, time.Unix(1e9, 0)
	a.far, b.far = b, a
	network := Network{MaxGroups: maxGroups, Routing: by}
	a.Router = New(now, 1, Config{Neighbours: []linkstate.ID{2}, Manager: 1, Network: network}, a, 1)
	b.Router = New(now, 2, Config{Neighbours: []linkstate.ID{1}, Core: true, Network: network}, b, 1)
	a.Join(now, group, Arrival{})
	b.Join(now, group, Arrival{})
	return a, b, run(now, 500*time.Millisecond, a, b)
}

func TestCopiesAndSpentPacketsAreDropped(t *testing.T) {
	a, b, now := pair(routing.CMMR, 0)
	a.Originate(now, Packet{Group: group, Port: 1, Payload: []byte("x")})
	sent := repair.Unwrap(b.inbox[len(b.inbox)-1])
	spent := bytes.Clone(sent)
	spent[hopsAt] = 0
	b.inbox = append(b.inbox, bytes.Clone(sent), spent, sent[:9])
	run(now, time.Millisecond, b)
	if want := (Drops{Duplicate: 1, HopLimit: 1, Malformed: 1}); b.delivered != 1 || b.Stats().Dropped != want {
		t.Errorf("delivered %d, dropped %+v", b.delivered, b.Stats().Dropped)
	}
}

func TestGroupsAreLimited(t *testing.T) {
	third := routing.Group{Addr: other.Addr.Next()}
	for _, by := range routing.Modes() {
		a, b, now := pair(by, 2)
		if !a.Join(now, other, Arrival{}) || a.Join(now, third, Arrival{}) || a.Stats().Refused() != 1 {
			t.Errorf("%s: %+v", by, a.Stats())
		}
		a.Leave(now, other)
		if now = run(now, time.Second, a, b); !a.Join(now, third, Arrival{}) {
			t.Errorf("%s: there is no room after a leave", by)
		}
	}
}

func TestMembersFollowAChangeOfProtocol(t *testing.T) {
	a, b, now := pair(routing.CMMR, 0)
	for i, by := range []routing.Mode{routing.DCM, routing.Dense, routing.CMMR} {
		for _, e := range []*end{a, b} {
			cfg := e.cfg
			cfg.Routing = by
			e.Configure(now, cfg)
		}
		now = run(now, time.Second, a, b)
		a.Originate(now, Packet{Group: group, Port: 1})
		if now = run(now, time.Second, a, b); b.delivered != i+1 {
			t.Errorf("by %s, %d packets have come", by, b.delivered)
		}
	}
}

// segment returns a control datagram that b takes for a's next.
func segment(a *end, seq uint32, messages []byte) []byte {
	n := a.neighbours[0]
	b := wire.U32(wire.U32([]byte{ControlType}, uint32(n.ours)), uint32(n.theirs))
	return append(wire.U32(wire.U32(b, a.far.neighbours[0].channel.expected+seq), n.channel.expected), messages...)
}

func TestControlRateIsLimited(t *testing.T) {
	a, b, now := pair(routing.CMMR, 0)
	for range 2 * controlBurst {
		b.Receive(now, 1, segment(a, 0, []byte{0, 1, 99}))
	}
	if over := b.Stats().Dropped.OverRate; over < controlBurst || over > controlBurst+10 {
		t.Errorf("%d of %d were over the rate", over, 2*controlBurst)
	}
}

// FuzzReceive gives a router bytes as a datagram, and as messages on its channel.
func FuzzReceive(f *testing.F) {
	for i, by := range routing.Modes() {
		a, b, now := pair(by, 0)
		a.Originate(now, Packet{Group: group, Port: 1, Payload: []byte("x")})
		a.Survey(now, group)
		a.Leave(now, group)
		a.Join(now, other, Arrival{Previous: 2, Missed: time.Second})
		a.Advance(now.Add(helloInterval))
		for _, datagram := range b.inbox {
			f.Add(uint8(i), datagram)
			f.Add(uint8(i), datagram[min(17, len(datagram)):])
		}
	}
	f.Fuzz(func(t *testing.T, by uint8, data []byte) {
		a, b, now := pair(routing.Modes()[by%4], 8)
		for _, e := range []*end{a, b} {
			e.Receive(now, e.far.self, segment(e.far, 0, data))
			e.Receive(now, e.far.self, bytes.Clone(data))
		}
		run(now, time.Second, a, b)
		if s := b.Stats(); max(s.CMMR.Branches, s.DCM.Branches, s.Dense.Flows, s.Serving) > 8 || s.CMMR.Listed > 2*8 {
			t.Errorf("%+v", s)
		}
	})
}

func TestStrangersLeaveNoState(t *testing.T) {
	a, b, now := pair(routing.CMMR, 0)
	for id := range linkstate.ID(100) {
		b.passNote(note{errand: subscribe, hops: 9, from: 100 + id, to: 1, group: group})
	}
	b.flush()
	if run(now, time.Second, a, b); len(a.services) > 0 {
		t.Errorf("%d relays that do not exist are served", len(a.services[group].subscribers))
	}
}

func TestAPacketOnAnUnknownLegIsCounted(t *testing.T) {
	_, b, now := pair(routing.CMMR, 0)
	if b.Receive(now, 1, (&Packet{Group: group, Port: 1, hops: 9, mode: 99}).Append(nil)); b.Stats().Dropped != (Drops{Malformed: 1}) {
		t.Errorf("dropped %+v", b.Stats().Dropped)
	}
}

func TestAJoinThatAFullRelayRefusesIsTriedAgain(t *testing.T) {
	for _, by := range routing.Modes() {
		a, b, now := pair(by, 2)
		own := routing.Group{Addr: other.Addr.Next()}
		b.Join(now, own, Arrival{})
		now = run(now, time.Second, a, b)
		a.Join(now, other, Arrival{})
		now = run(now, time.Second, a, b)
		b.Leave(now, own)
		now = run(now, 10*time.Second, a, b)
		b.Originate(now, Packet{Group: other, Port: 1})
		if run(now, time.Second, a, b); a.delivered != 1 {
			t.Errorf("%s: the packet has not come", by)
		}
	}
}

// BenchmarkServing is a second of a relay that serves 10,000 groups to another.
func BenchmarkServing(b *testing.B) {
	home, visited, now := pair(routing.Dense, 0)
	visited.cfg.Handover = ThroughHome
	for g, i := other, 0; i < 10000; g.Addr, i = g.Addr.Next(), i+1 {
		visited.Join(now, g, Arrival{Home: 1})
	}
	for now = run(now, time.Second, home, visited); b.Loop(); {
		now = run(now, time.Second, home, visited)
	}
}

package router

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/wire"
	"github.com/avsync/avsync/transport/linkstate"
)

// Routers in numbers are tested in package network, of the benchmarks.

var group = netip.MustParseAddrPort("239.1.2.3:5004")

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
func pair(maxGroups int) (a, b *end, now time.Time) {
	a, b, now = &end{}, &end{}, time.Unix(1e9, 0)
	a.far, b.far = b, a
	a.Router = New(now, 1, Config{Neighbours: []linkstate.ID{2}, Manager: 1, MaxGroups: maxGroups}, a, 1)
	b.Router = New(now, 2, Config{Neighbours: []linkstate.ID{1}, Core: true, MaxGroups: maxGroups}, b, 1)
	a.Join(now, group.Addr())
	b.Join(now, group.Addr())
	return a, b, run(now, 500*time.Millisecond, a, b)
}

func TestCopiesAndSpentPacketsAreDropped(t *testing.T) {
	a, b, now := pair(0)
	a.Originate(now, Packet{Group: group, Payload: []byte("x")})
	sent := b.inbox[len(b.inbox)-1]
	spent := bytes.Clone(sent)
	spent[hopsAt] = 0
	b.inbox = append(b.inbox, bytes.Clone(sent), spent, sent[:9])
	run(now, time.Millisecond, b)
	if want := (Drops{Duplicate: 1, HopLimit: 1, Malformed: 1}); b.delivered != 1 || b.Stats().Dropped != want {
		t.Errorf("delivered %d, dropped %+v", b.delivered, b.Stats().Dropped)
	}
}

func TestGroupsAreLimited(t *testing.T) {
	a, b, now := pair(2)
	second := group.Addr().Next()
	if !a.Join(now, second) || a.Join(now, second.Next()) || a.Stats().Refused != 1 {
		t.Errorf("%+v", a.Stats())
	}
	a.Leave(now, second)
	if now = run(now, time.Second, a, b); !a.Join(now, second.Next()) {
		t.Error("there is no room after a leave")
	}
}

// segment returns a control datagram that b takes for a's next.
func segment(a *end, seq uint32, messages []byte) []byte {
	n := a.neighbours[0]
	b := wire.U32(wire.U32([]byte{controlType}, uint32(n.ours)), uint32(n.theirs))
	return append(wire.U32(wire.U32(b, a.far.neighbours[0].channel.expected+seq), n.channel.expected), messages...)
}

func TestControlRateIsLimited(t *testing.T) {
	a, b, now := pair(0)
	for range 2 * controlBurst {
		b.Receive(now, 1, segment(a, 0, []byte{0, 1, 99}))
	}
	if over := b.Stats().Dropped.OverRate; over < controlBurst || over > controlBurst+10 {
		t.Errorf("%d of %d were over the rate", over, 2*controlBurst)
	}
}

// FuzzReceive gives a router bytes as a datagram, and as messages on its channel.
func FuzzReceive(f *testing.F) {
	a, b, now := pair(0)
	a.Originate(now, Packet{Group: group, Payload: []byte("x")})
	a.Survey(now, group.Addr())
	a.Leave(now, group.Addr())
	a.Join(now, group.Addr().Next())
	a.Advance(now.Add(helloInterval))
	for _, datagram := range b.inbox {
		f.Add(datagram)
		f.Add(datagram[min(17, len(datagram)):])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		a, b, now := pair(8)
		for _, e := range []*end{a, b} {
			e.Receive(now, e.far.self, segment(e.far, 0, data))
			e.Receive(now, e.far.self, bytes.Clone(data))
		}
		run(now, time.Second, a, b)
		if s := b.Stats(); s.Branches > 8 || s.Listed > 2*8 {
			t.Errorf("%+v", s)
		}
	})
}

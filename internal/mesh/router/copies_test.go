package router

import (
	"testing"
	"time"

	"github.com/avsync/avsync/transport/routing"
)

func TestALatePacketIsNoCopy(t *testing.T) {
	var (
		numbers Numbers
		copies  Copies
	)
	now, fast := time.Unix(1e9, 0), other
	next := func(to routing.Group) *Packet {
		return &Packet{Origin: 1, Seq: numbers.Next(now, to.Addr), Group: to}
	}
	first := func(p *Packet) bool { return copies.First(now, p.Origin, p.Group, p.Seq) }
	first(next(group))
	slow, early := next(group), next(fast)
	first(early)
	send := func(packets int) {
		for range packets {
			if now = now.Add(10 * time.Microsecond); !first(next(fast)) {
				t.Fatal("a new packet was taken for a copy")
			}
		}
	}
	overtaken := next(fast)
	if send(5000); first(early) || !first(overtaken) || first(overtaken) {
		t.Error("a fast group's window is too short, or lost what it had seen")
	}
	if send(20_000); !first(slow) || first(slow) {
		t.Error("a slow group's packet did not pass just once")
	}
	if now = now.Add(2 * forgetAfter); next(group).Seq <= slow.Seq || !first(next(group)) || copies.wide != 0 {
		t.Errorf("after a pause, numbers went back or %d wide windows are left", copies.wide)
	}
}

func TestSlowFlowsTakeShortWindowsAndAllocateNothing(t *testing.T) {
	var (
		numbers Numbers
		copies  Copies
	)
	now := time.Unix(1e9, 0)
	allocations := testing.AllocsPerRun(500, func() {
		now = now.Add(20 * time.Millisecond)
		for i, to := 0, group.Addr; i < 200; i, to = i+1, to.Next() {
			copies.First(now, 1, routing.Group{Addr: to}, numbers.Next(now, to))
		}
	})
	if allocations != 0 || copies.wide != 0 || len(copies.flows) != 200 {
		t.Errorf("%v allocations; %d of %d flows are wide", allocations, copies.wide, len(copies.flows))
	}
}

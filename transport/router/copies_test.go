package router

import (
	"net/netip"
	"testing"
	"time"
)

func TestALatePacketIsNoCopy(t *testing.T) {
	var (
		numbers Numbers
		copies  Copies
	)
	now, fast := time.Unix(1e9, 0), netip.MustParseAddrPort("239.1.2.4:5004")
	next := func(to netip.AddrPort) *Packet {
		return &Packet{Origin: 1, Seq: numbers.Next(now, to.Addr()), Group: to}
	}
	copies.First(now, next(group))
	slow, early := next(group), next(fast)
	copies.First(now, early)
	send := func(packets int) {
		for range packets {
			if now = now.Add(10 * time.Microsecond); !copies.First(now, next(fast)) {
				t.Fatal("a new packet was taken for a copy")
			}
		}
	}
	overtaken := next(fast)
	if send(5000); copies.First(now, early) || !copies.First(now, overtaken) || copies.First(now, overtaken) {
		t.Error("a fast group's window is too short, or lost what it had seen")
	}
	if send(20_000); !copies.First(now, slow) || copies.First(now, slow) {
		t.Error("a slow group's packet did not pass just once")
	}
	if now = now.Add(2 * forgetAfter); next(group).Seq <= slow.Seq || !copies.First(now, next(group)) || copies.wide != 0 {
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
		for i, to := 0, group.Addr(); i < 200; i, to = i+1, to.Next() {
			copies.First(now, &Packet{Origin: 1, Seq: numbers.Next(now, to), Group: netip.AddrPortFrom(to, 5004)})
		}
	})
	if allocations != 0 || copies.wide != 0 || len(copies.flows) != 200 {
		t.Errorf("%v allocations; %d of %d flows are wide", allocations, copies.wide, len(copies.flows))
	}
}

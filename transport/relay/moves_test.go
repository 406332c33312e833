package relay

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/avsync/avsync/transport"
	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/placement"
	"github.com/avsync/avsync/transport/routing"
)

// stream sends numbered packets until it is stopped. That then wants each of them once at every receiver.
func (s *cluster) stream(from transport.Socket, perSecond int, to ...<-chan []byte) (stop func()) {
	var (
		sending sync.WaitGroup
		done    = make(chan struct{})
		sent    uint32
	)
	sending.Go(func() {
		for start := time.Now(); ; time.Sleep(time.Second / time.Duration(perSecond)) {
			for ; sent < uint32(time.Since(start).Seconds()*float64(perSecond)); sent++ {
				_ = from.Write(binary.BigEndian.AppendUint32(nil, sent))
			}
			select {
			case <-done:
				return
			default:
			}
		}
	})
	return func() {
		s.Helper()
		close(done)
		sending.Wait()
		for i, received := range to {
			counts := make([]int, sent)
			s.until(fmt.Sprintf("receiver %d has all of %d packets", i, sent), func() bool {
				for len(received) > 0 {
					counts[binary.BigEndian.Uint32(<-received)]++
				}
				return slices.Min(counts) > 0
			})
			if slices.Max(counts) > 1 {
				s.Errorf("receiver %d had a packet twice", i)
			}
		}
	}
}

func (s *cluster) mustAttach(relays ...int) *Host {
	s.Helper()
	h, err := s.attach(relays...)
	if err != nil {
		s.Fatal(err)
	}
	return h
}

func inRing(size int) func(int, *Node) {
	return func(i int, n *Node) { n.Links = []string{fmt.Sprint("r", (i+1)%size)} }
}

func TestPlannedMovesLoseNothing(t *testing.T) {
	t.Parallel()
	s := newCluster(t, 5, Config{}, inRing(5))
	fixed, atFixed := s.member(0)
	h := s.mustAttach(1, 2, 3, 4)
	mover, atMover := s.listen(h)
	s.connect(fixed, atMover)
	s.connect(mover, atFixed)
	toMover, fromMover := s.stream(fixed, 50, atMover), s.stream(mover, 50, atFixed)
	for i := range 20 {
		to := s.relays[1+(i*3+2)%4].Addr()
		if err := h.Move(t.Context(), to); err != nil {
			t.Fatal(err)
		}
		if at, attached := h.Relay(); at != to || !attached {
			t.Errorf("the host is at %v, and not at %v", at, to)
		}
		time.Sleep(200 * time.Millisecond)
	}
	toMover()
	fromMover()
	if err := h.Move(t.Context(), s.relays[0].Addr()); !strings.Contains(fmt.Sprint(err), "not among") {
		t.Errorf("to a relay that it was not given: %v", err)
	}
}

func TestARelayThatStopsHandsItsHostsOver(t *testing.T) {
	t.Parallel()
	s := newCluster(t, 3, Config{})
	from, _ := s.member(0)
	h := s.mustAttach(2, 1)
	_, received := s.listen(h)
	s.connect(from, received)
	time.Sleep(300 * time.Millisecond) // for the host to say that it has another
	stop := s.stream(from, 50, received)
	s.stops[2]()
	if at, _ := h.Relay(); at != s.relays[1].Addr() {
		t.Errorf("the host is at %v", at)
	}
	stop()
}

func TestMigrationLosesNothing(t *testing.T) {
	t.Parallel()
	// The first member is at one end of the row, so its middle is a better core.
	s := newCluster(t, 6, Config{Relocation: cmmr.Relocation{Weight: placement.MaxDistance, Threshold: 0.01, HoldDown: time.Second}})
	root := func() string {
		hops := s.relays[0].Trace(t.Context(), group.Addr()).Hops
		roots := slices.DeleteFunc(hops, func(h Hop) bool { return !h.OnTree || h.Parent != "" })
		if len(roots) != 1 {
			return ""
		}
		return roots[0].Name
	}
	first, atFirst := s.member(0)
	s.until("the tree starts", func() bool { return root() == "r0" })
	_, atLast := s.member(5)
	s.connect(first, atLast)
	stop := s.stream(first, 1000, atLast)
	s.until("the core moves", func() bool { return root() != "r0" && root() != "" })
	time.Sleep(3 * time.Second) // until the old tree has gone
	if stop(); len(atFirst) > 0 || !slices.ContainsFunc(s.relays, func(r *Relay) bool { return r.Status().Migrations > 0 }) {
		t.Error("the sender had its own packets, or no migration was counted")
	}
}

func TestAHostLeavesItsScopeOnlyIfAllowed(t *testing.T) {
	for _, roaming := range []routing.Roaming{"", routing.Tunnel, routing.Virtual, routing.Upgrade} {
		t.Run(string(roaming), func(t *testing.T) {
			t.Parallel()
			scoped := []netip.Prefix{netip.PrefixFrom(group.Addr(), 16)}
			s := newCluster(t, 4, Config{Regions: []Region{{Name: "0", Groups: scoped, Roaming: roaming}, {Name: "1"}}}, func(i int, n *Node) { n.Region = fmt.Sprint(i / 2) })
			fixed, atFixed := s.member(0)
			_, atStranger := s.member(3)
			h := s.mustAttach(1, 3)
			mover, atMover := s.listen(h)
			s.connect(fixed, atMover)
			s.connect(mover, atFixed)
			toMover, fromMover := s.stream(fixed, 50, atMover), s.stream(mover, 50, atFixed)
			if err := h.Move(t.Context(), s.relays[3].Addr()); (err == nil) != (roaming != "") || err != nil && !strings.Contains(err.Error(), "outside the scope") {
				t.Errorf("moving: %v", err)
			}
			time.Sleep(1500 * time.Millisecond)
			toMover()
			fromMover()
			if outside := s.relays[2].Status(); len(atStranger) > 0 || roaming == "" && outside.Packets+outside.Forwarded > 0 {
				t.Errorf("%d packets reached another region's member; its border has %+v", len(atStranger), outside)
			}
		})
	}
}

package relay

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/transport"
)

var group = netip.MustParseAddrPort("239.1.2.3:5004")

// cluster is relays in a row on the loopback.
type cluster struct {
	*testing.T
	cfg    Config
	relays []*Relay
	stops  []func()
}

func newCluster(t *testing.T, n int, cfg Config, edits ...func(i int, n *Node)) *cluster {
	t.Helper()
	s, conns := &cluster{T: t, cfg: cfg}, make([]*net.UDPConn, n)
	s.cfg.Key, s.cfg.MemberKey = NewKey(), NewKey()
	for i := range conns {
		var err error
		if conns[i], err = net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}); err != nil {
			t.Fatal(err)
		}
		s.cfg.Relays = append(s.cfg.Relays, Node{Name: fmt.Sprint("r", i), Address: conns[i].LocalAddr().String(), Links: []string{fmt.Sprint("r", i+1)}})
		for _, edit := range edits {
			edit(i, &s.cfg.Relays[i])
		}
	}
	for i, conn := range conns {
		r, err := New(t.Context(), new(s.cfg), Options{Name: s.cfg.Relays[i].Name, Conn: conn})
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		done := make(chan struct{})
		go func() {
			defer close(done)
			if err := r.Run(ctx); err != nil {
				t.Error(err)
			}
		}()
		s.relays, s.stops = append(s.relays, r), append(s.stops, func() { cancel(); <-done })
		t.Cleanup(s.stops[i])
	}
	s.until("the relays agree on a manager", func() bool {
		return !slices.ContainsFunc(s.relays, func(r *Relay) bool {
			status := r.Status()
			i := s.cfg.index(status.Name)
			return status.Reachable < n || status.Manager != s.cfg.roles(status.Region, s.cfg.neighbours()).Managers[0] && len(s.cfg.Regions) == 0 ||
				len(status.Links) != len(s.cfg.neighbours()[i]) || slices.ContainsFunc(status.Links, func(l LinkStatus) bool { return !l.Up })
		})
	})
	return s
}

func (s *cluster) until(what string, done func() bool) {
	s.Helper()
	for start := time.Now(); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > 20*time.Second {
			s.Fatalf("gave up waiting until %s", what)
		}
	}
}

func (s *cluster) attach(relays ...int) (*Host, error) {
	cfg := HostConfig{Key: s.cfg.MemberKey}
	for _, i := range relays {
		cfg.Relays = append(cfg.Relays, s.relays[i].Addr())
	}
	h, err := Attach(s.Context(), cfg)
	if err == nil {
		s.Cleanup(func() { _ = h.Close() })
	}
	return h, err
}

// member returns a socket of the group on a new host, and what it receives.
func (s *cluster) member(relays ...int) (transport.Socket, <-chan []byte) {
	s.Helper()
	h, err := s.attach(relays...)
	if err != nil {
		s.Fatal(err)
	}
	return s.listen(h)
}

func (s *cluster) listen(h *Host) (transport.Socket, <-chan []byte) {
	s.Helper()
	socket, err := h.Listen(group, transport.Config{})
	if err != nil {
		s.Fatal(err)
	}
	received := make(chan []byte, 1<<16)
	go func() {
		buf := make([]byte, transport.MaxDatagram)
		for d, err := socket.Read(buf); err == nil; d, err = socket.Read(buf) {
			received <- bytes.Clone(d.Data)
		}
	}()
	return socket, received
}

// connect sends until something gets through, and then until all of that has.
func (s *cluster) connect(from transport.Socket, to <-chan []byte) {
	s.Helper()
	s.until("a packet gets through", func() bool { return from.Write([]byte("probe")) == nil && len(to) > 0 })
	_ = from.Write([]byte("last"))
	s.until("the probes end", func() bool {
		for len(to) > 0 {
			if string(<-to) == "last" {
				return true
			}
		}
		return false
	})
}

func (s *cluster) carry(from transport.Socket, to <-chan []byte, payload []byte) {
	s.Helper()
	if err := from.Write(payload); err != nil {
		s.Fatal(err)
	}
	select {
	case got := <-to:
		if !bytes.Equal(got, payload) {
			s.Fatalf("sent %d bytes and got %d: %.20q", len(payload), len(got), got)
		}
	case <-time.After(20 * time.Second):
		s.Fatalf("%d bytes did not arrive", len(payload))
	}
}

func TestDatagramsCrossUnchangedAndStateGoes(t *testing.T) {
	s := newCluster(t, 4, Config{})
	from, echoes := s.member(0)
	to, received := s.member(2)
	s.connect(from, received)
	for _, size := range []int{0, 1, 1200, 1472, 9000, 65000} {
		s.carry(from, received, bytes.Repeat([]byte{byte(size)}, size))
	}
	trace := s.relays[3].Trace(t.Context(), group.Addr())
	if len(trace.Hops) != 3 || trace.Hops[1].Member || !trace.Hops[2].Member || trace.Worst == "" || len(echoes) > 0 || s.relays[3].Status().Packets > 0 {
		t.Errorf("%+v; %d echoes; the relay with no members has %+v", trace, len(echoes), s.relays[3].Status())
	}
	_, _ = from.Close(), to.Close()
	s.until("no state is left", func() bool {
		return !slices.ContainsFunc(s.relays, func(r *Relay) bool { return r.Status().Branches+r.Status().Joined+r.Status().Listed > 0 })
	})
}

func TestReloadLosesNothing(t *testing.T) {
	s := newCluster(t, 3, Config{})
	from, _ := s.member(0)
	_, received := s.member(2)
	s.connect(from, received)
	next := s.cfg
	next.Key, next.Relays = NewKey(), slices.Clone(next.Relays)
	next.Relays[2].Links, next.Relays[2].Manager = []string{"r0"}, true
	for i := range 300 {
		if s.carry(from, received, fmt.Append(nil, i)); i%100 == 0 {
			if err := s.relays[i/100].Reload(&next); err != nil {
				t.Fatal(err)
			}
		}
	}
	s.until("the new link and manager are taken up", func() bool {
		s.carry(from, received, []byte("more"))
		status := s.relays[0].Status()
		return status.Manager == "r2" && status.Links[1].Up
	})
	moved := next
	moved.Relays = []Node{{Name: "r0", Address: "127.0.0.1:9"}}
	if err := s.relays[0].Reload(&moved); err == nil || !strings.Contains(err.Error(), "restart") {
		t.Errorf("a new address: %v", err)
	}
}

func TestRefusalsAreExplained(t *testing.T) {
	s := newCluster(t, 1, Config{MaxGroups: 1, MaxMembers: 1})
	h, err := s.attach(0)
	if err != nil {
		t.Fatal(err)
	}
	for _, tc := range [][2]string{
		{"239.1.1.1:1", "<nil>"}, {"239.1.1.2:1", "max_groups"}, {"233.1.1.1:1", "does not relay 233.1.1.1"}, {"224.0.0.251:1", "link-local"}, {"192.0.2.1:1", "only multicast"},
	} {
		if _, err := h.Listen(netip.MustParseAddrPort(tc[0]), transport.Config{}); !strings.Contains(fmt.Sprint(err), tc[1]) {
			t.Errorf("%s: %v", tc[0], err)
		}
	}
	if _, err := s.attach(0); !strings.Contains(fmt.Sprint(err), "max_members") {
		t.Errorf("a second host: %v", err)
	}
}

func TestAHostCanWaitForItsRelay(t *testing.T) {
	t.Parallel()
	s := newCluster(t, 1, Config{})
	next, told := s.cfg, []string{}
	next.MemberKey = NewKey()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	h, err := Attach(ctx, HostConfig{Relays: []netip.AddrPort{s.relays[0].Addr()}, Key: next.MemberKey, Wait: true, Notify: func(text string) {
		told = append(told, text)
		_ = s.relays[0].Reload(&next) // only now does it answer
	}})
	if err != nil {
		t.Fatal(err)
	}
	if _ = h.Close(); len(told) != 2 || !strings.HasPrefix(told[0], "no answer") || !strings.HasPrefix(told[1], "attached") {
		t.Errorf("told %q", told)
	}
}

func TestAWrongKeyIsOnlyCounted(t *testing.T) {
	t.Parallel()
	s := newCluster(t, 1, Config{})
	s.cfg.MemberKey = NewKey()
	_, err := s.attach(0)
	if status := s.relays[0].Status(); !strings.Contains(fmt.Sprint(err), "member key") || status.Hosts > 0 || status.Dropped["unauthentic"] == 0 {
		t.Errorf("%v; %+v", err, status)
	}
}

func TestForwardingAllocatesNothing(t *testing.T) {
	s := newCluster(t, 2, Config{})
	from, _ := s.member(0)
	_, received := s.member(1)
	s.connect(from, received)
	// Nobody listens to this port, so the hosts allocate nothing for it either.
	const packets = 2000
	other, payload := netip.AddrPortFrom(group.Addr(), 9), make([]byte, 1472)
	before := s.relays[1].Status().Packets
	allocations := testing.AllocsPerRun(1, func() {
		for range packets / 20 {
			for range 20 {
				_ = from.WriteTo(payload, other)
			}
			time.Sleep(time.Millisecond)
		}
	})
	if forwarded := s.relays[1].Status().Packets - before; allocations > packets/4 || forwarded < packets { // the timers allocate a little
		t.Errorf("%v allocations for %d packets; %d forwarded in two runs", allocations, packets, forwarded)
	}
}

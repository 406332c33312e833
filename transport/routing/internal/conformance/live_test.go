package conformance

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/transport"
	"github.com/avsync/avsync/transport/relay"
)

// live is relays on the loopback, whose links each pass through a pair of sockets of ours.
type live struct {
	t       *testing.T
	set     setting
	cfg     relay.Config
	sites   [size]site
	severed map[topology.Edge]*atomic.Bool
	lossy   atomic.Bool
	parts   sync.WaitGroup
}

type site struct {
	addr    netip.AddrPort
	via     map[int]netip.AddrPort // where it reaches each neighbour
	relay   *relay.Relay
	stop    func()
	crashed atomic.Bool
	host    *relay.Host
	member  transport.Socket
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func listen(addr netip.AddrPort) (*net.UDPConn, netip.AddrPort) {
	conn := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr)))
	return conn, netip.MustParseAddrPort(conn.LocalAddr().String())
}

func newLive(t *testing.T, set setting) world {
	t.Helper()
	w, anyPort := &live{t: t, set: set, severed: map[topology.Edge]*atomic.Bool{}}, netip.MustParseAddrPort("127.0.0.1:0")
	t.Cleanup(w.parts.Wait)
	w.cfg = relay.Config{Key: relay.NewKey(), MemberKey: relay.NewKey(), Routing: set.mode, SessionEnd: sessionEnd}
	var conns [size]*net.UDPConn
	for i := range size {
		conns[i], w.sites[i].addr = listen(anyPort)
		w.sites[i].via = map[int]netip.AddrPort{}
		w.cfg.Relays = append(w.cfg.Relays, relay.Node{Name: fmt.Sprint(i), Core: i == 1 || i == 2 || i == 4, Manager: i == 1 || i == 4})
		if set.regions {
			w.cfg.Regions, w.cfg.Relays[i].Region = []relay.Region{{Name: "0"}, {Name: "1"}}, fmt.Sprint(i/3)
		}
	}
	for _, e := range links {
		w.cfg.Relays[e[0]].Links, w.severed[e] = append(w.cfg.Relays[e[0]].Links, fmt.Sprint(e[1])), new(atomic.Bool)
	}
	for _, e := range links {
		var ends [2]*net.UDPConn
		for i := range ends {
			ends[i], w.sites[e[i]].via[e[1-i]] = listen(anyPort)
			t.Cleanup(func() { _ = ends[i].Close() })
		}
		for i := range ends {
			w.parts.Go(func() { w.carry(e, ends[i], ends[1-i], w.sites[e[1-i]].addr) })
		}
	}
	for i := range size {
		w.run(i, conns[i])
		w.sites[i].host = must(relay.Attach(t.Context(), relay.HostConfig{Relays: []netip.AddrPort{w.sites[i].addr}, Key: w.cfg.MemberKey}))
		t.Cleanup(func() { _ = w.sites[i].host.Close() })
	}
	return w
}

// carry is one way of a link. All is encrypted, but only data is large.
func (w *live) carry(e topology.Edge, in, out *net.UDPConn, to netip.AddrPort) {
	for buf := make([]byte, transport.MaxDatagram); ; {
		n, err := in.Read(buf)
		if err != nil {
			return
		}
		if !w.severed[e].Load() && !w.sites[e[0]].crashed.Load() && !w.sites[e[1]].crashed.Load() && (n > 800 || !w.lossy.Load() || rand.IntN(10) > 0) {
			_, _ = out.WriteToUDPAddrPort(buf[:n], to)
		}
	}
}

func (w *live) run(node int, conn *net.UDPConn) {
	s, cfg := &w.sites[node], w.cfg
	cfg.Relays = slices.Clone(cfg.Relays)
	for far, addr := range s.via {
		cfg.Relays[far].Address = addr.String()
	}
	s.relay = must(relay.New(w.t.Context(), &cfg, relay.Options{Name: fmt.Sprint(node), Conn: conn}))
	ctx, cancel := context.WithCancel(w.t.Context())
	r, done := s.relay, make(chan struct{})
	s.stop = func() { cancel(); <-done }
	w.parts.Go(func() {
		defer close(done)
		if err := r.Run(ctx); err != nil {
			w.t.Error(err)
		}
	})
}

func (w *live) setMember(node int, member bool) {
	s := &w.sites[node]
	if !member {
		_ = s.member.Close()
		return
	}
	socket := must(s.host.Listen(group, transport.Config{}))
	s.member = socket
	w.parts.Go(func() {
		buf := make([]byte, transport.MaxDatagram)
		for d, err := socket.Read(buf); err == nil; d, err = socket.Read(buf) {
			w.set.received(node, d.Data)
		}
	})
}

func (w *live) send(node int, payload []byte) {
	if err := must(w.sites[node].host.Dial(group, transport.Config{})).Write(payload); err != nil {
		w.t.Error(err)
	}
}

func (w *live) cut(e topology.Edge, cut bool) { w.severed[e].Store(cut) }
func (w *live) loseControl(lose bool)         { w.lossy.Store(lose) }
func (*live) wait(d time.Duration)            { time.Sleep(d) }

// crash only silences the relay, so that it keeps its port until it starts again.
func (w *live) crash(node int) {
	w.sites[node].crashed.Store(true)
}

func (w *live) start(node int) {
	s := &w.sites[node]
	s.stop()
	conn, _ := listen(s.addr)
	time.Sleep(50 * time.Millisecond)
	s.crashed.Store(false)
	w.run(node, conn)
}

func (w *live) state() (entries int) {
	for i := range w.sites {
		s := w.sites[i].relay.Status()
		entries += s.Joined + s.Branches + s.Sending + s.Listed + s.Flows + s.Labels + s.Visiting + s.Serving
	}
	return entries
}

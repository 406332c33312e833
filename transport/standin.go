package transport

import (
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	// relayPort is the source port of all that relays send to a LAN; see docs/wire.md.
	relayPort = 7479
	// maxStandIns leaves room for the named sources, of the ten that Linux allows a socket.
	maxStandIns = 4
	// standInAfter is how long the named sources must be silent. It outlasts the gaps between RTCP reports.
	standInAfter = 10 * time.Second
)

// standIns finds the relays of a LAN by their hellos, and adds each to a source-specific join.
// A join for all sources would not do, as routers ignore one in 232/8 (RFC 4607).
type standIns struct {
	hellos  *Conn
	reader  sync.WaitGroup
	namedAt time.Time // when a named source was last heard
	relays  sync.Map  // has the address of each relay that was heard

	mu   sync.Mutex
	join func(relay netip.Addr) // nil once the socket has gone
}

// watchRelays returns nil if hellos cannot be heard. The named sources still can.
func watchRelays(options groupOptions, group netip.Addr, iface *net.Interface) *standIns {
	helloGroup := netip.MustParseAddr("224.0.0.254")
	if group.Is6() {
		helloGroup = netip.MustParseAddr("ff02::114")
	}
	hellos, err := Listen(netip.AddrPortFrom(helloGroup, relayPort), Config{Interface: iface, ReadBuffer: MaxDatagram})
	if err != nil {
		return nil
	}
	s := &standIns{hellos: hellos, join: func(relay netip.Addr) { joinRelay(options, group, iface, relay) }}
	s.reader.Go(func() {
		count := 0
		buf := make([]byte, MaxDatagram)
		for d, err := hellos.Read(buf); err == nil && count < maxStandIns; d, err = hellos.Read(buf) {
			if relay := d.From.Addr(); d.From.Port() == relayPort && !s.isRelay(d.From) {
				count++
				s.relays.Store(relay, struct{}{})
				s.mu.Lock()
				if s.join != nil {
					s.join(relay)
				}
				s.mu.Unlock()
			}
		}
	})
	return s
}

func joinRelay(options groupOptions, group netip.Addr, iface *net.Interface, relay netip.Addr) {
	// This fails if the join is for all sources already.
	_ = options.JoinSourceSpecificGroup(iface, &net.UDPAddr{IP: group.AsSlice()}, &net.UDPAddr{IP: relay.AsSlice()})
}

// redirect replaces how relays are joined, for a socket that has changed hands. s may be nil.
func (s *standIns) redirect(join func(relay netip.Addr)) {
	if s != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.join = join
	}
}

// isRelay reports whether a datagram is from a relay's own address. The port alone would
// not tell, as other senders whose addresses a relay keeps come from that port too.
func (s *standIns) isRelay(from netip.AddrPort) bool {
	_, heard := s.relays.Load(from.Addr())
	return heard && from.Port() == relayPort
}

// admit reports whether to hear a datagram, given whether its source is a named one.
func (s *standIns) admit(now time.Time, from netip.AddrPort, named bool) bool {
	if named {
		s.namedAt = now
	}
	return named || now.Sub(s.namedAt) > standInAfter && s.isRelay(from)
}

func (s *standIns) close() {
	_ = s.hellos.Close()
	s.reader.Wait()
}

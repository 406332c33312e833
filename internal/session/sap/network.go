package sap

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

// interval is VLC's. RFC 2974's five minutes would keep a receiver waiting that long.
const interval = 5 * time.Second

// maxSessions bounds those that a listener remembers.
const maxSessions = 4096

// Group returns where a group's sessions are announced. All of 239/8 but the
// organisation's scope goes to the local scope's address, as AES67 devices have it.
func Group(session netip.Addr) netip.AddrPort {
	group := netip.MustParseAddr("224.2.127.254")
	switch {
	case session.Is6():
		group = netip.AddrFrom16([16]byte{0xff, session.As16()[1] & 15, 13: 2, 0x7f, 0xfe})
	case netip.MustParsePrefix("239.192.0.0/14").Contains(session):
		group = netip.MustParseAddr("239.195.255.255")
	case session.As4()[0] == 239:
		group = netip.MustParseAddr("239.255.255.255")
	}
	return netip.AddrPortFrom(group, Port)
}

// heardGroups returns the groups of the usual scopes, and the one that PipeWire and PulseAudio announce on.
func heardGroups() (groups []netip.AddrPort) {
	for _, scope := range []string{"239.255.0.1", "239.192.0.1", "224.2.128.1", "ff02::1", "ff05::1", "ff08::1", "ff0e::1"} {
		groups = append(groups, Group(netip.MustParseAddr(scope)))
	}
	return append(groups, netip.AddrPortFrom(netip.MustParseAddr("224.0.0.56"), Port))
}

// Announce announces a multicast session, without its keys, until stop announces its end.
func Announce(network transport.Network, cfg transport.Config, s sdpfile.Session) (stop func(), _ error) {
	conn, err := network.Dial(Group(s.Streams[0].Addr.Addr()), cfg)
	if err != nil {
		return nil, err
	}
	s.Streams = slices.Clone(s.Streams)
	for i := range s.Streams {
		s.Streams[i].Keys = nil
	}
	m := NewMessage(cmp.Or(s.Origin, netip.IPv4Unspecified()), sdpfile.Marshal(s))
	if err := conn.Write(m.Marshal()); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	var repeating sync.WaitGroup
	done := make(chan struct{})
	repeating.Go(func() {
		for !m.Ended {
			select {
			case <-done:
				m.Ended = true
			case <-time.After(interval):
			}
			_ = conn.Write(m.Marshal()) // the next may get through
		}
		_ = conn.Close()
	})
	return func() {
		close(done)
		repeating.Wait()
	}, nil
}

// Listen calls found with each multicast session that is announced, once, until that returns false or ctx ends.
func Listen(ctx context.Context, network transport.Network, cfg transport.Config, found func(sdpfile.Session) bool) error {
	var readers sync.WaitGroup
	ctx, cancel := context.WithCancel(ctx)
	defer readers.Wait()
	defer cancel()
	datagrams, joined := make(chan []byte), false
	var failure error
	for _, group := range heardGroups() {
		conn, err := network.Listen(group, cfg)
		if failure = cmp.Or(failure, err); err != nil { // a host may lack one family
			continue
		}
		joined = true
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		readers.Go(func() {
			buf := make([]byte, transport.MaxDatagram)
			for d, err := conn.Read(buf); err == nil; d, err = conn.Read(buf) {
				select {
				case datagrams <- slices.Clone(d.Data):
				case <-ctx.Done():
				}
			}
		})
	}
	if !joined {
		return failure
	}
	type identity struct {
		title string
		addr  netip.AddrPort
	}
	for seen := map[identity]bool{}; ; {
		select {
		case <-ctx.Done():
			return nil
		case data := <-datagrams:
			s, ok := session(data)
			if !ok {
				continue
			}
			if len(seen) == maxSessions {
				clear(seen)
			}
			id := identity{s.Title[:min(len(s.Title), 256)], s.Streams[0].Addr}
			if !seen[id] && !found(s) {
				return nil
			}
			seen[id] = true
		}
	}
}

// session returns what a datagram announces. Anyone can announce, so streams that would have us listen or report anywhere but on a group are left out.
func session(datagram []byte) (s sdpfile.Session, ok bool) {
	m, err := Parse(datagram)
	if err == nil && !m.Ended {
		s, _ = sdpfile.Parse(m.SDP)
	}
	s.Streams = slices.DeleteFunc(s.Streams, func(s sdpfile.Stream) bool {
		return !s.Addr.Addr().IsMulticast() || !s.RTCP.Addr().IsMulticast() || s.Feedback.IsValid() || s.Addr.Port() == 0
	})
	return s, len(s.Streams) > 0
}

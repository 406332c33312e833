package relay

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/transport"
)

// socket is one port of one group, on a [Host].
type socket struct {
	host      *Host
	group     netip.AddrPort
	ttl, dscp uint8
	sources   []netip.Addr
	queue     chan transport.Datagram
	done      chan struct{}

	// These are guarded by the host.
	open      bool
	queued    int // bytes
	overflows uint32
}

const socketDatagrams = 2048

// Listen joins a group, and returns once the relay has agreed. Of cfg, only Sources, TTL and DSCP are used.
func (h *Host) Listen(group netip.AddrPort, cfg transport.Config) (transport.Socket, error) {
	s, err := h.newSocket(group, cfg)
	if err != nil {
		return nil, err
	}
	s.sources, s.queue = cfg.Sources, make(chan transport.Datagram, socketDatagrams)
	h.mu.Lock()
	groups := h.core.Groups()
	if !slices.Contains(groups, s.group.Addr()) {
		if len(groups) == MaxHostGroups {
			h.mu.Unlock()
			return nil, fmt.Errorf("cannot join %v: a host may join %d groups", group.Addr(), MaxHostGroups)
		}
		groups = append(groups, s.group.Addr())
	}
	h.sockets = append(h.sockets, s)
	mark := h.core.SetGroups(time.Now(), groups)
	h.conn.Flush()
	h.mu.Unlock()
	if err := h.await(context.Background(), mark, s.group.Addr()); err != nil {
		_ = s.Close()
		return nil, err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	s.open = true
	return s, nil
}

// Dial returns a socket that sends to a group without joining it, and reads nothing.
func (h *Host) Dial(group netip.AddrPort, cfg transport.Config) (transport.Socket, error) {
	s, err := h.newSocket(group, cfg)
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (h *Host) newSocket(group netip.AddrPort, cfg transport.Config) (*socket, error) {
	group = netip.AddrPortFrom(group.Addr().Unmap().WithZone(""), group.Port())
	if !routable(group.Addr()) {
		return nil, fmt.Errorf("a relay carries only multicast groups that are not link-local, such as 239.1.2.3, and not %v", group.Addr())
	}
	return &socket{host: h, group: group, ttl: uint8(min(max(cfg.TTL, 0), 255)), dscp: uint8(min(max(cfg.DSCP, 0), 63)), done: make(chan struct{})}, nil
}

// offer queues a packet if it is for the socket.
func (s *socket) offer(now time.Time, p *router.Packet) {
	switch {
	case p.Group.Addr != s.group.Addr() || p.Port != s.group.Port(), len(s.sources) > 0 && !slices.Contains(s.sources, p.Source.Addr()):
	case len(s.queue) == cap(s.queue) || s.queued+len(p.Payload) > transport.DefaultReadBuffer:
		s.overflows++
	default:
		s.queued += len(p.Payload)
		s.queue <- transport.Datagram{Data: bytes.Clone(p.Payload), From: p.Source, Arrival: now, Overflows: s.overflows, Repaired: p.Repaired}
	}
}

func (s *socket) Read(buf []byte) (transport.Datagram, error) {
	select {
	case d := <-s.queue:
		s.host.mu.Lock()
		s.queued -= len(d.Data)
		s.host.mu.Unlock()
		d.Data = buf[:copy(buf, d.Data)]
		return d, nil
	case <-s.done:
	case <-s.host.done:
	}
	return transport.Datagram{}, net.ErrClosed
}

func (s *socket) Write(datagram []byte) error { return s.host.send(s.group, s.ttl, s.dscp, datagram) }

func (s *socket) WriteTo(datagram []byte, group netip.AddrPort) error {
	if !routable(group.Addr()) {
		return fmt.Errorf("a relay does not carry datagrams to %v", group)
	}
	return s.host.send(group, s.ttl, s.dscp, datagram)
}

func (s *socket) LocalAddr() netip.AddrPort { return s.group }

func (*socket) Interface() *net.Interface { return nil }

func (*socket) ReadBuffer() int { return transport.DefaultReadBuffer }

func (s *socket) Close() error {
	h := s.host
	h.mu.Lock()
	defer h.mu.Unlock()
	select {
	case <-s.done:
		return nil
	default:
		close(s.done)
	}
	h.sockets = slices.DeleteFunc(h.sockets, func(o *socket) bool { return o == s })
	if !h.closed {
		h.core.SetGroups(time.Now(), slices.DeleteFunc(h.core.Groups(), func(group netip.Addr) bool {
			return !slices.ContainsFunc(h.sockets, func(o *socket) bool { return o.group.Addr() == group })
		}))
		h.conn.Flush()
	}
	return nil
}

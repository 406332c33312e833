package relay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/avsync/avsync/internal/mesh/attach"
	"github.com/avsync/avsync/internal/timing/timerheap"
	"github.com/avsync/avsync/transport/relay/internal/tunnel"
	"github.com/avsync/avsync/transport/relay/internal/udpbatch"
)

// The limits of a [Host].
const (
	MaxHostRelays = 16
	MaxHostGroups = attach.MaxGroups
)

// HostConfig says how a [Host] attaches.
type HostConfig struct {
	// Relays are in order of preference. The host moves to another when the one in use fails, or is clearly worse.
	Relays []netip.AddrPort
	// Key is the network's member key.
	Key Key
	// Notify, if not nil, is told when the host loses its relay, finds one, moves, or is
	// refused a group. It must not call the host.
	Notify func(string)
	// Wait makes [Attach] go on trying until its context ends. Notify is told once why it has not succeeded.
	Wait bool
}

// Host is a [transport.Network] whose multicast goes through a relay. Its sockets outlast
// a move to another. It is safe for concurrent use.
type Host struct {
	cfg   HostConfig
	conn  *udpbatch.Conn
	parts sync.WaitGroup
	done  chan struct{}
	wake  chan struct{} // the deadline has come forward

	mu             sync.Mutex
	endpoint       *tunnel.Endpoint
	peers          []attach.Peer // as cfg.Relays
	core           *attach.Host
	tickAt, wakeAt time.Time
	// telling is set once an attachment is news: after the first, or after a failure has been told.
	telling bool
	closed  bool
	changed chan struct{} // closed and replaced at each answer
	moved   chan error    // takes the end of a call of Move
	sockets []*socket
}

// answerWithin is how long attaching or joining may take.
const answerWithin = 5 * time.Second

// Attach returns once a relay has accepted the host.
func Attach(ctx context.Context, cfg HostConfig) (*Host, error) {
	var relays []netip.AddrPort
	for _, addr := range cfg.Relays {
		if !slices.Contains(relays, addr) {
			relays = append(relays, addr)
		}
	}
	if cfg.Relays = relays; len(relays) == 0 || len(relays) > MaxHostRelays {
		return nil, fmt.Errorf("%d relays are given, and there must be from 1 to %d", len(relays), MaxHostRelays)
	}
	var local *net.UDPAddr // any address, unless the loopback is enough
	if first := relays[0].Addr(); first.IsLoopback() && !slices.ContainsFunc(relays, func(a netip.AddrPort) bool { return a.Addr() != first }) {
		local = &net.UDPAddr{IP: first.AsSlice()}
	}
	conn, err := net.ListenUDP("udp", local)
	if err != nil {
		return nil, err
	}
	h := &Host{cfg: cfg, done: make(chan struct{}), wake: make(chan struct{}, 1)}
	if h.conn, err = udpbatch.New(conn); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	h.endpoint = tunnel.NewEndpoint(tunnel.ID(rand.Uint32())|tunnel.Host, tunnel.Config{MemberKey: tunnel.Key(cfg.Key)}, h.conn)
	for i, addr := range relays {
		h.peers = append(h.peers, h.endpoint.Dial(tunnel.ID(i+1), addr))
	}
	h.core = attach.NewHost(time.Now(), h.onEvent)
	h.core.SetRelays(time.Now(), h.peers...)
	h.parts.Go(h.read)
	h.parts.Go(h.keep)
	if err := h.awaitRelay(ctx); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// awaitRelay waits to be accepted. If it is cut short after a failure, it returns that failure.
func (h *Host) awaitRelay(ctx context.Context) error {
	failure := h.await(ctx, 0, netip.Addr{})
	if failure == nil || !h.cfg.Wait || ctx.Err() != nil {
		return failure
	}
	h.mu.Lock()
	h.telling = true
	h.notify("%v; still trying", failure)
	h.mu.Unlock()
	for ctx.Err() == nil {
		if h.await(ctx, 0, netip.Addr{}) == nil {
			return nil
		}
	}
	return failure
}

// await waits for a relay to have heard what was said up to a mark. It returns a refusal of the host, or of the group.
func (h *Host) await(ctx context.Context, mark uint32, group netip.Addr) error {
	timeout := time.After(answerWithin)
	for {
		h.mu.Lock()
		peer, _ := h.core.Relay()
		refusal, answered := h.core.Answer(mark)
		if h.changed == nil {
			h.changed = make(chan struct{})
		}
		changed := h.changed
		h.mu.Unlock()
		if answered && refusal.Group == group {
			return h.explain(peer, refusal)
		}
		if answered {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-h.done:
			return net.ErrClosed
		case <-timeout:
			return cmp.Or(h.explain(peer, refusal), fmt.Errorf("no answer from the relay at %v; check that it runs, that UDP reaches it, and that the key is its member key", h.cfg.Relays))
		case <-changed:
		}
	}
}

func (h *Host) addrOf(relay attach.Peer) netip.AddrPort {
	return h.cfg.Relays[slices.Index(h.peers, relay)]
}

func (h *Host) explain(peer attach.Peer, r attach.Refusal) error {
	switch relay := h.addrOf(peer); r.Reason {
	case 0:
		return nil
	case attach.TooManyHosts:
		return fmt.Errorf("the relay at %v has as many hosts as its max_members allows", relay)
	case attach.NotRelayed:
		return fmt.Errorf("the relay at %v does not relay %v; add it to the groups in its configuration", relay, r.Group)
	case attach.TooManyGroups:
		return fmt.Errorf("the relay at %v has no room for %v within its max_groups", relay, r.Group)
	case attach.OutOfScope:
		return fmt.Errorf("the relay at %v is outside the scope of %v; set roaming for the group's region to allow that", relay, r.Group)
	case attach.Stopping:
		return fmt.Errorf("the relay at %v is stopping", relay)
	default:
		return fmt.Errorf("the relay at %v refuses, for reason %d", relay, r.Reason)
	}
}

func (h *Host) notify(format string, args ...any) {
	if h.cfg.Notify != nil {
		h.cfg.Notify(fmt.Sprintf(format, args...))
	}
}

func (h *Host) onEvent(e attach.Event) {
	relay, refusal := h.addrOf(e.Relay), h.explain(e.Relay, e.Refusal)
	switch e.Kind {
	case attach.Attached:
		if h.telling {
			h.notify("attached to the relay at %v", relay)
		}
		h.telling = true
		h.endMove(fmt.Errorf("the host lost its relay while it moved, and is now at %v", relay))
	case attach.Lost:
		h.notify("the relay at %v has stopped answering", relay)
	case attach.Moved:
		h.notify("moved to the relay at %v", relay)
		h.endMove(nil)
	case attach.MoveFailed:
		h.endMove(cmp.Or(refusal, fmt.Errorf("the relay at %v did not get ready in time", relay)))
		return
	}
	if refusal != nil && slices.ContainsFunc(h.sockets, func(s *socket) bool { return s.open && s.group.Addr() == e.Group }) {
		h.notify("%v", refusal)
	}
}

func (h *Host) endMove(err error) {
	if h.moved != nil {
		h.moved <- err
		h.moved = nil
	}
}

// Relay returns the relay in use. It reports false while that does not serve the host.
func (h *Host) Relay() (netip.AddrPort, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	peer, attached := h.core.Relay()
	return h.addrOf(peer), attached
}

// Move moves the host to another of its relays, which joins its groups first, so that no packet is lost.
// It returns once that relay has taken over. After an error the host is still attached as it would have been.
func (h *Host) Move(ctx context.Context, relay netip.AddrPort) error {
	i := slices.Index(h.cfg.Relays, relay)
	if i < 0 {
		return fmt.Errorf("%v is not among the host's relays, %v", relay, h.cfg.Relays)
	}
	moved := make(chan error, 1)
	h.mu.Lock()
	switch current, attached := h.core.Relay(); {
	case attached && current == h.peers[i]:
		moved <- nil
	case h.core.Move(time.Now(), h.peers[i]):
		h.moved = moved
	default:
		moved <- errors.New("the host has no relay to move from, or is already moving")
	}
	h.conn.Flush()
	h.mu.Unlock()
	select {
	case err := <-moved:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-h.done:
		return net.ErrClosed
	}
}

func (h *Host) keep() {
	for timer := time.NewTimer(0); ; {
		select {
		case <-h.done:
			return
		case <-h.wake:
		case <-timer.C:
		}
		h.mu.Lock()
		if now := time.Now(); !h.closed {
			if !now.Before(h.tickAt) {
				h.tickAt = now.Add(tunnel.TickInterval)
				h.endpoint.Tick(now)
			}
			h.core.Advance(now)
			h.conn.Flush()
		}
		h.wakeAt = timerheap.Earliest(h.tickAt, h.core.Deadline())
		timer.Reset(time.Until(h.wakeAt))
		h.mu.Unlock()
	}
}

// flush sends what has been buffered, and lets the timer know of an earlier deadline.
func (h *Host) flush() {
	h.conn.Flush()
	if deadline := h.core.Deadline(); deadline.Before(h.wakeAt) {
		h.wakeAt = deadline
		signal(h.wake)
	}
}

func (h *Host) read() {
	for {
		datagrams, err := h.conn.Read()
		if err != nil {
			return
		}
		h.mu.Lock()
		now := time.Now()
		for _, d := range datagrams {
			peer, message := h.endpoint.Receive(now, d.From, d.Data)
			if peer == nil || h.closed {
				continue
			}
			if p := h.core.Receive(now, peer, message); p != nil {
				for _, s := range h.sockets {
					s.offer(now, p)
				}
			}
		}
		if h.flush(); h.changed != nil {
			close(h.changed)
			h.changed = nil
		}
		h.mu.Unlock()
	}
}

func (h *Host) send(group netip.AddrPort, ttl, dscp uint8, payload []byte) error {
	const maxPayload = 65000
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.closed:
		return net.ErrClosed
	case len(payload) > maxPayload:
		return fmt.Errorf("a datagram of %d bytes is over the %d that a relay carries", len(payload), maxPayload)
	}
	h.core.Send(time.Now(), group, ttl, dscp, payload)
	h.flush()
	return nil
}

// Close detaches the host, and closes its sockets.
func (h *Host) Close() error {
	h.mu.Lock()
	if h.closed {
		h.mu.Unlock()
		return nil
	}
	h.closed = true
	close(h.done)
	h.core.Close()
	h.conn.Flush()
	h.mu.Unlock()
	err := h.conn.Close()
	h.parts.Wait()
	return err
}

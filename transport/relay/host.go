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

	"github.com/avsync/avsync/internal/udpbatch"
	"github.com/avsync/avsync/transport/router"
	"github.com/avsync/avsync/transport/tunnel"
)

// HostConfig says how a [Host] attaches.
type HostConfig struct {
	// Relays are tried in turn, the first first, whenever the one in use does not answer.
	Relays []netip.AddrPort
	// Key is the network's member key.
	Key tunnel.Key
	// Notify, if not nil, is told when the host loses its relay, finds one, or is
	// refused a group. It must not call the host.
	Notify func(string)
	// Wait makes [Attach] go on trying until its context ends. Notify is told once why it has not succeeded.
	Wait bool
}

// Host is a [transport.Network] whose multicast goes through a relay. It is safe for concurrent use.
type Host struct {
	cfg   HostConfig
	conn  *udpbatch.Conn
	parts sync.WaitGroup
	done  chan struct{}

	mu       sync.Mutex
	endpoint *tunnel.Endpoint
	relay    *tunnel.Peer
	current  int       // of cfg.Relays
	since    time.Time // when it was last heard, or first tried
	attached bool
	waiting  bool // Notify has been told that the first attempt failed
	closed   bool
	hello    hello
	answer   welcome
	answered chan struct{} // closed and replaced at each answer
	sockets  []*socket

	copies  router.Copies
	packet  router.Packet
	numbers router.Numbers
	buf     []byte
}

// answerWithin is how long attaching or joining may take.
const answerWithin = 5 * time.Second

// Attach returns once a relay has accepted the host.
func Attach(ctx context.Context, cfg HostConfig) (*Host, error) {
	if len(cfg.Relays) == 0 {
		return nil, errors.New("no relay is given")
	}
	var local *net.UDPAddr // any address, unless the loopback is enough
	if first := cfg.Relays[0].Addr(); first.IsLoopback() && !slices.ContainsFunc(cfg.Relays, func(a netip.AddrPort) bool { return a.Addr() != first }) {
		local = &net.UDPAddr{IP: first.AsSlice()}
	}
	conn, err := net.ListenUDP("udp", local)
	if err != nil {
		return nil, err
	}
	h := &Host{cfg: cfg, done: make(chan struct{}), answered: make(chan struct{})}
	if h.conn, err = udpbatch.New(conn); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	h.endpoint = tunnel.NewEndpoint(tunnel.ID(rand.Uint32())|tunnel.Host, tunnel.Config{MemberKey: cfg.Key}, h.conn)
	h.try(time.Now(), 0)
	h.parts.Go(h.read)
	h.parts.Go(h.keep)
	if err := h.awaitRelay(ctx); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// awaitRelay waits to be accepted. If it is cut short after a failure, it returns that failure.
func (h *Host) awaitRelay(ctx context.Context) error {
	failure := h.await(ctx, netip.Addr{})
	if failure == nil || !h.cfg.Wait || ctx.Err() != nil {
		return failure
	}
	h.mu.Lock()
	h.waiting = true
	h.notify(failure.Error() + "; still trying")
	h.mu.Unlock()
	for ctx.Err() == nil {
		if h.await(ctx, netip.Addr{}) == nil {
			return nil
		}
	}
	return failure
}

// try turns to a relay.
func (h *Host) try(now time.Time, index int) {
	const only = 1
	h.endpoint.Remove(only)
	h.relay, h.current, h.since = h.endpoint.Dial(only, h.cfg.Relays[index]), index, now
}

// await sends a hello, and waits for a relay to answer it. It returns a refusal of the host, or of the group.
func (h *Host) await(ctx context.Context, group netip.Addr) error {
	timeout := time.After(answerWithin + relayLife*time.Duration(len(h.cfg.Relays)))
	h.mu.Lock()
	h.sendHello()
	seq := h.hello.seq
	for {
		answer, answered, attached, relay := h.answer, h.answered, h.attached, h.cfg.Relays[h.current]
		h.mu.Unlock()
		if attached && int32(answer.seq-seq) >= 0 {
			if answer.group == group {
				return answer.err(relay)
			}
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-h.done:
			return net.ErrClosed
		case <-timeout:
			return cmp.Or(answer.err(relay), fmt.Errorf("no answer from the relay at %v; check that it runs, that UDP reaches it, and that the key is its member key", h.cfg.Relays))
		case <-answered:
		}
		h.mu.Lock()
	}
}

func (w welcome) err(relay netip.AddrPort) error {
	switch w.refusal {
	case none:
		return nil
	case tooManyHosts:
		return fmt.Errorf("the relay at %v has as many hosts as its max_members allows", relay)
	case notRelayed:
		return fmt.Errorf("the relay at %v does not relay %v; add it to the groups in its configuration", relay, w.group)
	case tooManyGroups:
		return fmt.Errorf("the relay at %v has no room for %v within its max_groups", relay, w.group)
	}
	return fmt.Errorf("the relay at %v refuses, for reason %d", relay, w.refusal)
}

func (h *Host) sendHello() {
	h.hello.seq++
	h.buf = h.hello.append(h.buf[:0])
	h.relay.Send(h.buf)
	h.conn.Flush()
}

func (h *Host) notify(text string) {
	if h.cfg.Notify != nil {
		h.cfg.Notify(text)
	}
}

// keep sends hellos, and moves on from a relay that does not answer them.
func (h *Host) keep() {
	ticker := time.NewTicker(helloInterval)
	defer ticker.Stop()
	for last, patience := time.Now(), relayLife; ; {
		h.mu.Lock()
		now := time.Now()
		if now.Sub(last) > relayLife/2 { // we were stopped, and have not read what came meanwhile
			h.since = now
		}
		if last = now; h.attached {
			patience = relayLife
		}
		if now.Sub(h.since) > patience {
			if h.attached {
				h.notify(fmt.Sprintf("the relay at %v has stopped answering", h.cfg.Relays[h.current]))
			}
			// One relay is tried for ever. Several get longer each time, in case they are far.
			if h.attached = false; len(h.cfg.Relays) > 1 {
				h.try(now, (h.current+1)%len(h.cfg.Relays))
				patience = min(patience+relayLife/2, 4*relayLife)
			}
		}
		h.endpoint.Tick(now)
		h.sendHello()
		h.mu.Unlock()
		select {
		case <-h.done:
			return
		case <-ticker.C:
		}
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
			switch peer, message := h.endpoint.Receive(now, d.From, d.Data); {
			case peer != nil && message == nil && !h.attached: // there is a session now
				h.sendHello()
			case message == nil:
			case message[0] == welcomeType:
				h.takeWelcome(now, message)
			case h.packet.Parse(message) && h.copies.First(now, &h.packet):
				for _, s := range h.sockets {
					s.offer(now, &h.packet)
				}
			}
		}
		h.conn.Flush()
		h.mu.Unlock()
	}
}

func (h *Host) takeWelcome(now time.Time, message []byte) {
	w, ok := parseWelcome(message)
	if !ok || int32(w.seq-h.answer.seq) < 0 {
		return
	}
	relay, accepted := h.cfg.Relays[h.current], w.refusal != tooManyHosts
	switch {
	case h.answer.seq == 0 && !h.waiting: // whoever waits for the first will tell
	case accepted && !h.attached:
		h.notify(fmt.Sprintf("attached to the relay at %v", relay))
	case w.refusal != h.answer.refusal && w.refusal != none && slices.ContainsFunc(h.sockets, func(s *socket) bool { return s.open && s.group.Addr() == w.group }):
		h.notify(w.err(relay).Error())
	}
	if h.answer, h.attached = w, accepted; accepted {
		h.since = now
	}
	close(h.answered)
	h.answered = make(chan struct{})
}

// send sends a datagram to a group. While no relay answers it is lost, as on any network.
func (h *Host) send(group netip.AddrPort, payload []byte) error {
	const maxPayload = 65000
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.closed:
		return net.ErrClosed
	case len(payload) > maxPayload:
		return fmt.Errorf("a datagram of %d bytes is over the %d that a relay carries", len(payload), maxPayload)
	}
	h.buf = (&router.Packet{Seq: h.numbers.Next(time.Now(), group.Addr()), Group: group, Payload: payload}).Append(h.buf[:0])
	h.relay.Send(h.buf)
	h.conn.Flush()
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
	h.relay.Send([]byte{byeType})
	h.conn.Flush()
	h.mu.Unlock()
	err := h.conn.Close()
	h.parts.Wait()
	return err
}

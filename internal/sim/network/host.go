package network

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/attach"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/transport/linkstate"
)

// AccessDelay is that between a host and a relay, unless [Host.Delay] says otherwise.
const AccessDelay = time.Millisecond

// Host is a member that attaches to relays.
type Host struct {
	// Received, if not nil, is told of each packet that the host takes, and Notified of each event.
	Received func(p *router.Packet)
	Notified func(e attach.Event)
	// Delay, if not nil, returns that to a relay, or less than 0 to lose a message.
	Delay func(relay int) time.Duration
	// Addr is its address. What is under way to an earlier one is lost.
	Addr netip.AddrPort

	net    *Network
	id     router.Origin
	core   *attach.Host
	access map[int]*access
	reach  []int
	closed bool
	wakeAt time.Time
}

// access is the way between a host and a relay. It is the relay as the host sees it.
type access struct {
	host  *Host
	relay int
	seen  netip.AddrPort // the host's address, as the relay last saw it
}

// NewHost starts a host that has some relays in reach, the most preferred first.
func (n *Network) NewHost(relays ...int) *Host {
	n.hosts++
	h := &Host{
		net: n, id: router.Origin(linkstate.MaxID + n.hosts), access: map[int]*access{},
		Addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, 1}), uint16(n.hosts)),
	}
	h.core = attach.NewHost(n.Now(), func(e attach.Event) {
		if h.Notified != nil {
			h.Notified(e)
		}
	})
	h.SetRelays(relays...)
	h.wake()
	return h
}

func (h *Host) wake() {
	if !h.closed && !h.net.Now().Before(h.wakeAt) {
		h.wakeAt = time.Time{}
		h.core.Advance(h.net.Now())
		h.schedule()
	}
}

func (h *Host) schedule() {
	if at := h.core.Deadline(); h.wakeAt.IsZero() || at.Before(h.wakeAt) {
		h.wakeAt = at
		h.net.After(at.Sub(h.net.Now()), h.wake)
	}
}

// SetRelays says which relays are in reach. Nothing more passes between the host and the others.
func (h *Host) SetRelays(relays ...int) {
	peers := make([]attach.Peer, len(relays))
	for i, relay := range relays {
		if h.access[relay] == nil {
			h.access[relay] = &access{host: h, relay: relay}
		}
		peers[i] = h.access[relay]
	}
	h.reach = relays
	h.core.SetRelays(h.net.Now(), peers...)
}

// Move starts a foreseen move to a relay that is in reach, and reports whether it can.
func (h *Host) Move(relay int) bool { return h.core.Move(h.net.Now(), h.access[relay]) }

// Relay returns the one in use, and whether that serves the host.
func (h *Host) Relay() (relay int, attached bool) {
	peer, attached := h.core.Relay()
	if a, ok := peer.(*access); ok {
		relay = a.relay
	}
	return relay, attached
}

// SetGroups makes the host a member of just some groups.
func (h *Host) SetGroups(groups ...netip.Addr) { h.core.SetGroups(h.net.Now(), groups) }

// Send sends a packet to a group.
func (h *Host) Send(group netip.Addr, payload []byte) {
	h.core.Send(h.net.Now(), netip.AddrPortFrom(group, Port), 16, 0, payload)
	h.schedule()
}

// Close stops the host, which tells its relays.
func (h *Host) Close() {
	h.core.Close()
	h.closed = true
}

// carry calls arrive with a copy of a message, unless that is lost on the way.
func (a *access) carry(message []byte, arrive func([]byte)) {
	h, delay := a.host, AccessDelay
	if h.Delay != nil {
		delay = h.Delay(a.relay)
	}
	if delay < 0 || h.net.lose(isData(message)) {
		return
	}
	message = bytes.Clone(message)
	h.net.After(delay, func() {
		if slices.Contains(h.reach, a.relay) {
			arrive(message)
		}
	})
}

func (a *access) Send(message []byte) {
	h, nd, from := a.host, a.host.net.nodes[a.relay], a.host.Addr
	a.carry(message, func(message []byte) {
		if a.seen = from; nd.server != nil {
			nd.server.FromHost(h.net.Now(), h.id, (*downlink)(a), message)
			nd.schedule()
		}
	})
}

func (*access) Addr() netip.AddrPort { return netip.AddrPort{} }

// downlink is the host as the relay sees it.
type downlink access

func (d *downlink) Send(message []byte) {
	a, h, to := (*access)(d), d.host, d.seen
	a.carry(message, func(message []byte) {
		if h.closed || to != h.Addr {
			return
		}
		if p := h.core.Receive(h.net.Now(), a, message); p != nil && h.Received != nil {
			h.Received(p)
		}
		h.schedule()
	})
}

func (d *downlink) Addr() netip.AddrPort { return d.seen }

// Package tunnel carries messages between relays, and between relays and hosts,
// over UDP: encrypted, authenticated, never twice, and cut to fit the path. It
// does no I/O and reads no clock. docs/wire.md has the format.
package tunnel

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/timing/ratelimit"
)

// Version is the first byte of every datagram.
const Version = 1

// The second byte.
const (
	initiationType = iota + 1
	responseType
	dataType
)

// ID names an endpoint: a relay, or with the bit [Host] a host.
type ID uint32

// Host marks the ID of a host. Only the member key can claim such an ID, and only the relay key any other.
const Host ID = 1 << 31

// TickInterval is how often [Endpoint.Tick] must be called.
const TickInterval = 100 * time.Millisecond

// Config is what can be changed while an endpoint runs. A host has only the member key.
type Config struct {
	RelayKey, MemberKey Key
	// Accept reports whether to talk to an endpoint that has shown its key. If nil, none is accepted.
	Accept func(ID) bool
}

// Wire takes datagrams.
type Wire interface {
	// Buffer returns room for a datagram of this size and class of service, which is filled at once.
	Buffer(to netip.AddrPort, size int, dscp uint8) []byte
}

// Drops counts the datagrams that were refused, by reason. None of them is answered or changes anything.
type Drops struct {
	// Unauthentic were not made with the key, or are of a session that has ended.
	Unauthentic uint64
	Replayed    uint64
	// OtherVersion includes whatever is not this protocol at all.
	OtherVersion uint64
	// Refused were handshakes from an endpoint that is not accepted, or too many at once.
	Refused uint64
	// Unsent were ours, with no session to go by or too large.
	Unsent uint64
}

// Endpoint is one end of any number of tunnels. It is not safe for concurrent use.
type Endpoint struct {
	self ID
	cfg  Config
	wire Wire

	peers      map[ID]*Peer
	sessions   map[uint32]*session // by our index
	ephemerals [2]map[[16]byte]bool
	handshakes ratelimit.Limiter
	drops      Drops
}

// NewEndpoint returns an endpoint with no peers.
func NewEndpoint(self ID, cfg Config, wire Wire) *Endpoint {
	return &Endpoint{self: self, cfg: cfg, wire: wire, peers: map[ID]*Peer{}, sessions: map[uint32]*session{}, ephemerals: [2]map[[16]byte]bool{{}}}
}

// Configure changes the configuration. A new member key ends the hosts' sessions
// at once. Those of relays run out their time, so that a new relay key can be
// taken up by one relay after another.
func (e *Endpoint) Configure(cfg Config) {
	if cfg.MemberKey != e.cfg.MemberKey {
		e.end(func(s *session) bool { return s.remote&Host != 0 })
	}
	e.cfg = cfg
}

// Dial returns the peer for a relay, and keeps a session with it at an address.
// A host does not know its relay's ID, and may use any for it.
func (e *Endpoint) Dial(id ID, addr netip.AddrPort) *Peer {
	p := e.peer(id)
	p.dial = addr
	return p
}

func (e *Endpoint) peer(id ID) *Peer {
	if e.peers[id] == nil {
		e.peers[id] = &Peer{id: id, endpoint: e, path: path{mtu: minMTU}}
	}
	return e.peers[id]
}

// Peer returns the peer with an ID, or nil.
func (e *Endpoint) Peer(id ID) *Peer { return e.peers[id] }

// Remove forgets a peer.
func (e *Endpoint) Remove(id ID) {
	e.end(func(s *session) bool { return s.remote == id })
	delete(e.peers, id)
}

// end ends the sessions that match.
func (e *Endpoint) end(matches func(*session) bool) {
	maps.DeleteFunc(e.sessions, func(_ uint32, s *session) bool {
		if !matches(s) {
			return false
		}
		if p := s.peer; p != nil {
			p.sessions = slices.DeleteFunc(p.sessions, func(o *session) bool { return o == s })
		}
		return true
	})
}

// add keeps a session under an index that is not in use.
func (e *Endpoint) add(s *session) {
	for s.index = rand.Uint32(); e.sessions[s.index] != nil; {
		s.index = rand.Uint32()
	}
	e.sessions[s.index] = s
}

// Receive takes a datagram, which it decrypts in place. If that completes a
// message, it returns the message and its sender. The message is valid until the next call.
func (e *Endpoint) Receive(now time.Time, from netip.AddrPort, datagram []byte) (*Peer, []byte) {
	switch {
	case len(datagram) < 2 || datagram[0] != Version:
		e.drops.OtherVersion++
	case datagram[1] == dataType && len(datagram) > Overhead:
		return e.receiveData(now, from, datagram)
	case datagram[1] == initiationType && len(datagram) == initiationSize:
		e.respond(now, from, datagram)
	case datagram[1] == responseType && len(datagram) == responseSize:
		e.complete(now, from, datagram)
	default:
		e.drops.Unauthentic++
	}
	return nil, nil
}

// Tick starts handshakes, probes paths, and ends old sessions.
func (e *Endpoint) Tick(now time.Time) {
	e.end(func(s *session) bool {
		age := now.Sub(s.made)
		return age > sessionLifetime || s.peer == nil && age > handshakeLifetime
	})
	for _, p := range e.peers {
		if p.needsHandshake(now) {
			e.initiate(now, p)
		}
		p.probe(now)
	}
}

// Drops returns the counts so far.
func (e *Endpoint) Drops() Drops { return e.drops }

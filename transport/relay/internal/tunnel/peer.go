package tunnel

import (
	"crypto/cipher"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/flynn/noise"

	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/internal/mesh/replaywindow"
)

const (
	dataHeader = 2 + 4 + 8
	// Overhead is what a datagram adds to a message.
	Overhead = dataHeader + tagSize
	// Reserved and all above it are first bytes that a message may not have.
	Reserved = 0xf0
)

const (
	fragmentType = Reserved + iota
	probeType
	probeAckType
)

// session is one pair of keys.
type session struct {
	remote            ID
	index, theirIndex uint32
	made, heard       time.Time
	handshake         *noise.HandshakeState // while we wait for the response
	peer              *Peer                 // once the other end is known to have the keys

	send, receive cipher.AEAD
	sent          uint64
	window        replaywindow.Window
	nonce         [12]byte
}

// Peer is the far end of a tunnel.
type Peer struct {
	id       ID
	endpoint *Endpoint
	dial     netip.AddrPort // where handshakes go, if we start them
	addr     netip.AddrPort // where it was last heard from
	sessions []*session     // the last is sent by
	heard    time.Time

	initiated time.Time
	attempts  int // since it was last heard
	path
	fragments
}

// ID returns the peer's ID.
func (p *Peer) ID() ID { return p.id }

// Addr returns where it was last heard from.
func (p *Peer) Addr() netip.AddrPort { return p.addr }

// MTU returns the largest UDP payload that is known to reach it.
func (p *Peer) MTU() int { return p.mtu }

func (p *Peer) needsHandshake(now time.Time) bool {
	// A peer that has restarted cannot say so, as it answers nothing that it cannot read.
	const silence = 350 * time.Millisecond
	if !p.dial.IsValid() {
		return false
	}
	if len(p.sessions) == 0 || now.Sub(p.heard) > silence {
		return now.Sub(p.initiated) >= min(time.Duration(1+p.attempts)*TickInterval, time.Second)
	}
	due := rekeyAfter
	if p.endpoint.self < p.id {
		due -= rekeyLead
	}
	return now.Sub(p.sessions[len(p.sessions)-1].made) > due && now.Sub(p.initiated) >= rekeyRetry
}

// adopt starts to send by a session. The few that last received are kept, as the other end may still send by one.
func (p *Peer) adopt(now time.Time, s *session, from netip.AddrPort) {
	const kept = 4
	if len(p.sessions) == kept {
		idlest := slices.MinFunc(p.sessions, func(a, b *session) int { return a.heard.Compare(b.heard) })
		delete(p.endpoint.sessions, idlest.index)
		p.sessions = slices.DeleteFunc(p.sessions, func(o *session) bool { return o == idlest })
	}
	s.heard = now
	s.peer, p.sessions, p.addr, p.heard = p, append(p.sessions, s), from, now
	p.search(now) // which also shows the other end that the session is live
}

// Send sends a message of 1 to 65,535 bytes, if there is a session. It may be lost or reordered.
// One that holds a marked packet goes with that packet's DSCP.
func (p *Peer) Send(message []byte) {
	switch {
	case len(p.sessions) == 0 || len(message) > maxMessage:
		p.endpoint.drops.Unsent++
	case len(message)+Overhead > p.mtu:
		p.sendFragments(message)
	default:
		p.seal(p.endpoint.wire.Buffer(p.addr, len(message)+Overhead, repair.DSCP(message)), message)
	}
}

// compose sends a message of some size that starts with head and body, and ends with zeros.
func (p *Peer) compose(size int, head, body []byte, dscp uint8) {
	datagram := p.endpoint.wire.Buffer(p.addr, size+Overhead, dscp)
	message := datagram[dataHeader:][:size]
	n := copy(message, head)
	clear(message[n+copy(message[n:], body):])
	p.seal(datagram, message)
}

func (p *Peer) seal(datagram, message []byte) {
	s := p.sessions[len(p.sessions)-1]
	datagram[0], datagram[1] = Version, dataType
	binary.BigEndian.PutUint32(datagram[2:], s.theirIndex)
	binary.BigEndian.PutUint64(datagram[6:], s.sent)
	binary.BigEndian.PutUint64(s.nonce[4:], s.sent)
	s.sent++
	s.send.Seal(datagram[dataHeader:dataHeader], s.nonce[:], message, datagram[:dataHeader])
}

func (e *Endpoint) receiveData(now time.Time, from netip.AddrPort, datagram []byte) (*Peer, []byte) {
	s, counter := e.sessions[binary.BigEndian.Uint32(datagram[2:])], binary.BigEndian.Uint64(datagram[6:])
	if s == nil || s.receive == nil {
		e.drops.Unauthentic++
		return nil, nil
	}
	binary.BigEndian.PutUint64(s.nonce[4:], counter)
	message, err := s.receive.Open(datagram[dataHeader:dataHeader], s.nonce[:], datagram[dataHeader:], datagram[:dataHeader])
	if err != nil {
		e.drops.Unauthentic++
		return nil, nil
	}
	if !s.window.Add(counter) {
		e.drops.Replayed++
		return nil, nil
	}
	if s.peer == nil {
		e.peer(s.remote).adopt(now, s, from)
	}
	p := s.peer
	if s.heard, p.heard, p.attempts = now, now, 0; counter == s.window.Highest() {
		p.addr = from // it may have moved, or its NAT changed
	}
	switch message[0] {
	case fragmentType:
		return p, p.reassemble(message)
	case probeType:
		p.compose(3, binary.BigEndian.AppendUint16([]byte{probeAckType}, uint16(len(datagram))), nil, 0)
	case probeAckType:
		p.confirm(message)
	default:
		return p, message
	}
	return p, nil
}

package tunnel

import (
	"crypto/aes"
	"crypto/cipher"
	"net/netip"
	"time"

	"github.com/flynn/noise"

	"github.com/avsync/avsync/internal/encoding/wire"
)

// The handshake is Noise_NNpsk0_25519_AESGCM_SHA256.

const (
	publicSize, tagSize = 32, 16
	initiationHeader    = 2 + 1 + 4
	initiationSize      = initiationHeader + publicSize + 8 + tagSize + macSize
	responseHeader      = 2 + 4 + 4
	responseSize        = responseHeader + publicSize + tagSize + macSize

	// A session is replaced after rekeyAfter. The rest of its life is for a change of key to go round.
	rekeyAfter, sessionLifetime = 10 * time.Minute, 15 * time.Minute
	handshakeLifetime           = 5 * time.Second
	// The end with the lower ID starts rekeyLead early, so that the other need not. The old
	// session still works, so a second try can wait for longer than any round trip.
	rekeyLead, rekeyRetry = 30 * time.Second, 2 * time.Second
	// At most handshakeRate are answered a second, and handshakeBurst at once.
	handshakeRate, handshakeBurst = 500, 500
	// At least remembered initiations are known if they come again.
	remembered = 1 << 15
)

var suite = noise.NewCipherSuite(noise.DH25519, noise.CipherAESGCM, noise.HashSHA256)

// keyOf returns the key with which an endpoint starts a handshake.
func (e *Endpoint) keyOf(initiator ID) Key {
	if initiator&Host != 0 {
		return e.cfg.MemberKey
	}
	return e.cfg.RelayKey
}

func newHandshake(key Key, initiator bool, header []byte) *noise.HandshakeState {
	state, err := noise.NewHandshakeState(noise.Config{
		CipherSuite: suite, Pattern: noise.HandshakeNN, Initiator: initiator, Prologue: header, PresharedKey: key.Derive("psk"),
	})
	if err != nil {
		panic(err) // only for a key of the wrong size
	}
	return state
}

func (e *Endpoint) sendHandshake(to netip.AddrPort, key Key, message []byte) {
	copy(e.wire.Buffer(to, len(message)+macSize, 0), append(message, key.mac(message)...))
}

func (e *Endpoint) initiate(now time.Time, p *Peer) {
	p.initiated, p.attempts = now, p.attempts+1
	s, key := &session{remote: p.id, made: now}, e.keyOf(e.self)
	e.add(s)
	header := wire.U32([]byte{Version, initiationType, byte(e.self >> 31)}, s.index)
	s.handshake = newHandshake(key, true, header)
	if message, _, _, err := s.handshake.WriteMessage(header, wire.U32(wire.U32(nil, e.self), p.id)); err == nil {
		e.sendHandshake(p.dial, key, message)
	}
}

func (e *Endpoint) respond(now time.Time, from netip.AddrPort, datagram []byte) {
	role := ID(datagram[2]) << 31
	key := e.keyOf(role)
	message, ok := key.verify(datagram)
	if !ok {
		e.drops.Unauthentic++
		return
	}
	ephemeral := [16]byte(message[initiationHeader:])
	if e.ephemerals[0][ephemeral] || e.ephemerals[1][ephemeral] {
		e.drops.Replayed++
		return
	}
	state := newHandshake(key, false, message[:initiationHeader])
	payload, _, _, err := state.ReadMessage(nil, message[initiationHeader:])
	in := wire.NewReader(payload)
	initiator, responder := ID(in.U32()), ID(in.U32())
	if err != nil || initiator&Host != role {
		e.drops.Unauthentic++
		return
	}
	if role == 0 && responder != e.self || e.cfg.Accept == nil || !e.cfg.Accept(initiator) || !e.handshakes.Allow(now, handshakeRate, handshakeBurst) {
		e.drops.Refused++
		return
	}
	if len(e.ephemerals[0]) == remembered {
		e.ephemerals = [2]map[[16]byte]bool{{}, e.ephemerals[0]}
	}
	e.ephemerals[0][ephemeral] = true

	// The session has no peer until data comes by it, as only that shows the initiator to be live.
	header := wire.NewReader(message[3:])
	s := &session{remote: initiator, theirIndex: header.U32(), made: now}
	e.add(s)
	if response, receive, send, err := state.WriteMessage(wire.U32(wire.U32([]byte{Version, responseType}, s.theirIndex), s.index), nil); err == nil {
		s.send, s.receive = newAEAD(send), newAEAD(receive)
		e.sendHandshake(from, key, response)
	}
}

func (e *Endpoint) complete(now time.Time, from netip.AddrPort, datagram []byte) {
	message, ok := e.keyOf(e.self).verify(datagram)
	if !ok {
		e.drops.Unauthentic++
		return
	}
	in := wire.NewReader(message[2:])
	s, theirIndex := e.sessions[in.U32()], in.U32()
	if s == nil || s.handshake == nil {
		e.drops.Replayed++
		return
	}
	_, send, receive, err := s.handshake.ReadMessage(nil, in.Rest())
	if err != nil {
		e.drops.Unauthentic++
		return
	}
	s.handshake, s.theirIndex, s.send, s.receive = nil, theirIndex, newAEAD(send), newAEAD(receive)
	e.peer(s.remote).adopt(now, s, from)
}

// newAEAD takes a cipher out of package noise, which would allocate for each datagram.
func newAEAD(state *noise.CipherState) cipher.AEAD {
	key := state.UnsafeKey()
	block, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // only for a key of the wrong size
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		panic(err)
	}
	return aead
}

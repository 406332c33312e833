package srtp

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/pion/srtp/v3"

	"github.com/avsync/avsync/transport"
)

const (
	// A packet does not say how often its sender's sequence numbers have wrapped, which a receiver
	// that joins late must know. Each packet tries the next guesses counts, up to maxWraps.
	guesses, maxWraps = 32, 1 << 16
	// patience is how long a sender's packets may fail before the search starts again.
	patience   = 5 * time.Second
	maxSenders = 256
)

// ErrUnauthentic is for a datagram that no key opens, or that has come before.
var ErrUnauthentic = errors.New("it is not authentic")

// Session is one RTP session's cryptography. It is not safe for concurrent use.
type Session struct {
	keys    []Key
	sealer  *srtp.Context
	senders map[identity]*sender
}

type identity struct {
	ssrc    uint32
	control bool
}

type sender struct {
	context *srtp.Context // nil until a packet has opened
	opened  time.Time
	next    uint32 // guess
}

// NewSession returns a session that seals with the first key, and opens with any.
func NewSession(keys ...Key) *Session {
	return &Session{keys: keys, sealer: keys[0].context(), senders: map[identity]*sender{}}
}

// Seal returns the encrypted form of a datagram of RTP or RTCP.
func (s *Session) Seal(datagram []byte) ([]byte, error) {
	if transport.Classify(datagram) == transport.RTCP {
		return s.sealer.EncryptRTCP(nil, datagram, nil)
	}
	return s.sealer.EncryptRTP(nil, datagram, nil)
}

// Open returns the plain form of a datagram of SRTP or SRTCP.
func (s *Session) Open(now time.Time, datagram []byte) ([]byte, error) {
	if len(datagram) < 16 {
		return nil, ErrUnauthentic
	}
	id := identity{ssrc: binary.BigEndian.Uint32(datagram[8:])}
	open := func(c *srtp.Context) ([]byte, error) { return c.DecryptRTP(nil, datagram, nil) }
	if transport.Classify(datagram) == transport.RTCP {
		id = identity{binary.BigEndian.Uint32(datagram[4:]), true}
		open = func(c *srtp.Context) ([]byte, error) { return c.DecryptRTCP(nil, datagram, nil) }
	}
	from := s.sender(now, id)
	if from.context != nil {
		if plain, err := open(from.context); err == nil {
			from.opened = now
			return plain, nil
		} else if now.Sub(from.opened) < patience {
			return nil, ErrUnauthentic
		}
	}
	first := from.next
	from.next = (first + guesses) % maxWraps
	for _, key := range s.keys {
		c := key.context()
		for i := range uint32(guesses + 1) {
			c.SetROC(id.ssrc, (first+i)%(first+guesses)) // the last is 0, for a sender that has only just started
			if plain, err := open(c); err == nil {
				*from = sender{context: c, opened: now}
				return plain, nil
			} else if id.control { // it carries its own index
				break
			}
		}
	}
	return nil, ErrUnauthentic
}

// sender returns the state of an SSRC. When there are too many, those that have not lately been proven are forgotten.
func (s *Session) sender(now time.Time, id identity) *sender {
	if known := s.senders[id]; known != nil {
		return known
	}
	if len(s.senders) == maxSenders {
		for other, o := range s.senders {
			if now.Sub(o.opened) > patience {
				delete(s.senders, other)
			}
		}
	}
	fresh := &sender{}
	if len(s.senders) < maxSenders {
		s.senders[id] = fresh
	}
	return fresh
}

package audio

import (
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/encoding/dtmf"
)

// This file reads telephone events (RFC 4733), which share a stream with its sound.

// isEvent reports whether a packet is a telephone event. Where the configuration does not
// say, that is a packet of an event's size, whose dynamic payload type is not the sound's.
func (r *Renderer) isEvent(p *rtp.Packet) bool {
	if codec, listed := r.cfg.PayloadTypes[p.PayloadType]; listed {
		return codec == telephoneEvent && len(p.Payload) >= dtmf.EventSize
	}
	if len(p.Payload) != dtmf.EventSize || p.PayloadType < firstDynamic {
		return false
	}
	if r.cfg.PayloadTypes != nil {
		return true
	}
	if r.started {
		return p.PayloadType != r.payloadType
	}
	return r.cfg.Codec != Opus // whose packets can be as short
}

// dial reports a digit at the first of its packets that comes.
func (r *Renderer) dial(p *rtp.Packet, due time.Time) {
	if digit, ok := r.keypad.Press(p); ok && r.cfg.DTMF != nil {
		r.cfg.DTMF(rune(digit), due)
	}
}

package audio

import (
	"time"

	"github.com/pion/rtp"
)

// This file reads telephone events (RFC 4733), which share a stream with its sound.

// eventSize is that of an event's payload: its code, its end bit and volume, and its duration.
const eventSize = 4

// keypad has the DTMF digits in the order of their codes.
const keypad = "0123456789*#ABCD"

// isEvent reports whether a packet is a telephone event. Where the configuration does not
// say, that is a packet of an event's size, whose dynamic payload type is not the sound's.
func (r *Renderer) isEvent(p *rtp.Packet) bool {
	if codec, listed := r.cfg.PayloadTypes[p.PayloadType]; listed {
		return codec == telephoneEvent && len(p.Payload) >= eventSize
	}
	if len(p.Payload) != eventSize || p.PayloadType < firstDynamic {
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

// keypress is the latest event. All its packets have the timestamp of its start.
type keypress struct {
	seen      bool
	code      byte
	timestamp uint32
}

// dial reports a digit at the first of its packets that comes.
func (r *Renderer) dial(p *rtp.Packet, due time.Time) {
	const longestSegment = 0xffff // a key that is held for longer goes on under a new timestamp (2.5.1.3)
	last, code := r.keypress, p.Payload[0]
	step := int32(p.Timestamp - last.timestamp)
	r.keypress = keypress{true, code, p.Timestamp}
	same := last.seen && code == last.code && (step == 0 || step == longestSegment && !p.Marker)
	if !same && int(code) < len(keypad) && r.cfg.DTMF != nil {
		r.cfg.DTMF(rune(keypad[code]), due)
	}
}

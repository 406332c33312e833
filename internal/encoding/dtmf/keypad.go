// Package dtmf reads key presses from the telephone events of RFC 4733.
package dtmf

import "github.com/pion/rtp"

// EventSize is that of an event's payload: its code, its end bit and volume, and its duration.
const EventSize = 4

const (
	digits = "0123456789*#ABCD" // in the order of their codes
	// longestSegment is the most that an event can last. A key that is held for longer goes on under a new timestamp (2.5.1.3).
	longestSegment = 0xffff
	// maxMisorder is how far behind a packet can be and not mean that the sender has restarted (RFC 3550, A.1).
	maxMisorder = 100
)

// Keypad follows one stream's events, each of which is sent many times. The zero value is ready.
type Keypad struct {
	// Of the latest event. All its packets have the timestamp of its start.
	seen      bool
	code      byte
	sequence  uint16
	timestamp uint32
}

// Press takes an event's packet, and returns its digit if it is the first of that press to come.
// A packet that the next press has overtaken gives none.
func (k *Keypad) Press(p *rtp.Packet) (digit byte, ok bool) {
	if len(p.Payload) < EventSize || k.seen && k.sequence-p.SequenceNumber < maxMisorder && int32(p.Timestamp-k.timestamp) < 0 {
		return 0, false
	}
	code, step := p.Payload[0], p.Timestamp-k.timestamp
	same := k.seen && code == k.code && (step == 0 || step == longestSegment && !p.Marker)
	*k = Keypad{true, code, p.SequenceNumber, p.Timestamp}
	if same || int(code) >= len(digits) {
		return 0, false
	}
	return digits[code], true
}

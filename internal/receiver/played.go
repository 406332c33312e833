package receiver

import (
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// Played is what [Config.Play] is given: a frame as it was sent, some samples, or a DTMF digit.
// Data and Samples are good only during the call.
type Played struct {
	// Frame's PTS is when it is presented, from the receiver's start.
	media.Frame
	// Samples, if not nil, stand in for Data. They have Format's rate and channels.
	Samples []float32
	Format  media.Format
	// Captured is by the sender's clock, or zero if that is not known.
	Captured  time.Time
	Decodable bool

	SSRC             uint32
	Participant, RID string
}

// chain says whether a decoder that has been given a stream's pictures can decode the next.
type chain uint8

const (
	chainUnbegun chain = iota
	chainWhole
	chainBroken
)

// follow takes the next picture, which may have come after a loss.
func (c *chain) follow(key, afterLoss bool) {
	if key {
		*c = chainWhole
	} else if afterLoss || *c == chainUnbegun {
		*c = chainBroken
	}
}

// moment ties a time of playing to the time of capture of what was played.
type moment struct{ shown, captured time.Time }

// deliver gives something that is presented at a time to [Config.Play].
func (r *Receiver) deliver(s *stream, shown time.Time, p Played) {
	if r.cfg.Play == nil {
		return
	}
	p.PTS, p.SSRC, p.Participant = shown.Sub(r.start), s.ssrc, s.cname
	if t := s.session.track; t != nil {
		p.Participant, p.RID = t.StreamID, t.RID
	}
	if m := s.played; !m.captured.IsZero() {
		p.Captured = m.captured.Add(shown.Sub(m.shown))
	}
	p.Key = p.Key || p.Format.Kind != media.Video
	p.Decodable = p.Key || s.chain == chainWhole
	r.cfg.Play(p)
}

// deliverSound delivers a packet of sound as it was sent, unless it is delivered in another way.
func (r *Receiver) deliverSound(s *stream, p *rtp.Packet, heard time.Time) {
	if f := s.lookUp(p.PayloadType); decodableSound(f) && r.cfg.PCM.Rate == 0 {
		r.deliver(s, heard, Played{Frame: media.Frame{Data: p.Payload}, Format: f})
	}
}

// telephoneEvent is the format of DTMF (RFC 4733).
const telephoneEvent media.Codec = "TELEPHONE-EVENT"

// deliverDigit delivers a digit at the first of its packets to arrive. They do not wait
// their turn, as the jitter buffer drops all but the first of them as late.
func (r *Receiver) deliverDigit(s *stream, p *rtp.Packet) {
	if r.cfg.Play == nil || s.opaque() {
		return
	}
	if f := s.session.lookUp(p.PayloadType); f.Codec == telephoneEvent {
		if digit, ok := s.keypad.Press(p); ok {
			r.deliver(s, r.now, Played{Frame: media.Frame{Data: []byte{digit}}, Format: f})
		}
	}
}

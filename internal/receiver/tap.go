package receiver

import (
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// Tap is given what is played of one sender, with the time of playing, which may
// be a little ahead. Its methods must not wait, or keep anything but a frame's Data.
type Tap interface {
	// Picture is a frame of video, in decode order. If the format is not one that
	// can be read, it has no Data.
	Picture(stream uint32, f media.Format, frame media.Frame, at time.Time)
	// Sound is a packet of sound, of any format, and Samples all that the same stream's renderer makes.
	Sound(stream uint32, f media.Format, p *rtp.Packet, at time.Time)
	Samples(f media.Format, samples []float32, at time.Time)
}

// tapped reports whether a stream that is playing a frame goes to the tap. The tap
// stays with a sender until all its streams have stopped, and within it with a
// stream until that has.
func (r *Receiver) tapped(s *stream) bool {
	if r.cfg.Tap == nil || s.format.Kind == "" || !s.isFrom(r.cfg.Sender) {
		return false
	}
	own, other := &r.tappedSound, r.tappedPicture
	if s.format.Kind == media.Video {
		own, other = &r.tappedPicture, r.tappedSound
	}
	running := func(s *stream) bool { return s != nil && !s.left && r.now.Sub(s.lastPacket) < 300*time.Millisecond }
	if running(s) && !running(*own) && (!running(other) || other.programme == s.programme) {
		*own = s
	}
	return *own == s
}

package receiver

import (
	"fmt"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/playout"
)

// picture is the state of a stream of video that is recorded or tapped.
type picture struct {
	depacketize payload.Depacketizer
	format      media.Format
	latest      media.Format // with the parameter sets that have come since
	// unread is the frames that could not be read, less those that could, down to 0. It stays at maxUnread once there.
	unread int
}

// maxUnread is how far such frames outnumber the others before the user is told.
const maxUnread = 25

// show gives a frame that has no renderer to the recording and the tap.
func (r *Receiver) show(s *stream, f playout.Frame, shown time.Time) {
	tapped := r.tapped(s)
	if s.format.Codec == media.MP2T && f.Missing > 0 {
		s.chain = chainBroken
	}
	if isCoded(s.format) && (r.sounding() || r.cfg.Play != nil) {
		for _, p := range f.Packets {
			r.unpack(s, p, shown)
		}
	}
	if decodableSound(s.format) && !r.sounding() {
		r.deliverSound(s, f.Packets[0], shown)
		return
	}
	if !tapped && r.cfg.Recording == nil && r.cfg.Play == nil {
		return
	}
	frame, ok := r.depacketize(s, f)
	if s.picture != nil {
		s.chain.follow(ok && frame.Key, !ok || f.Broken || f.Restart)
	}
	switch {
	case tapped && s.format.Kind != media.Video:
		r.cfg.Tap.Sound(s.ssrc, s.format, f.Packets[0], shown)
	case tapped && (ok || s.picture == nil):
		frame.PTS = f.Media
		r.cfg.Tap.Picture(s.ssrc, s.lookUp(f.Packets[0].PayloadType), frame, shown)
	}
	if !ok {
		return
	}
	r.deliverPicture(s, shown, frame)
	// A connection is asked for a key frame, so the short wait for that is better than pictures that decode wrongly.
	if s.session.track != nil && s.chain != chainWhole && payload.HasPicture(s.picture.format.Codec, frame.Data) {
		s.keyless++
	} else {
		r.recordFrame(s, 0, s.picture.format, shown, frame)
	}
}

// deliverPicture delivers a frame with the latest parameter sets in its format, as a sender may give them only once.
func (r *Receiver) deliverPicture(s *stream, shown time.Time, frame media.Frame) {
	if r.cfg.Play == nil {
		return
	}
	p := s.picture
	if p.latest.Codec == media.H264 || p.latest.Codec == media.H265 {
		p.latest = payload.WithParameterSets(p.latest, frame.Data)
	}
	if payload.HasPicture(p.latest.Codec, frame.Data) {
		r.deliver(s, shown, Played{Frame: frame, Format: p.latest})
	}
}

// depacketize returns a frame's picture, if it has one that is worth showing.
func (r *Receiver) depacketize(s *stream, f playout.Frame) (media.Frame, bool) {
	if s.unusable || isCoded(s.format) || s.format.Codec == "" || s.format.Codec == "CN" || s.format.Codec == telephoneEvent { // sound may follow those
		return media.Frame{}, false
	}
	format := s.lookUp(f.Packets[0].PayloadType)
	if payload.FrameStart(format.Codec) == nil {
		format = s.format
	}
	if s.picture == nil || s.picture.format.PayloadType != format.PayloadType {
		depacketize, err := payload.NewDepacketizer(format)
		if err != nil {
			s.giveUp(err, r.cfg.Warn)
			return media.Frame{}, false
		}
		s.picture = &picture{depacketize: depacketize, format: format, latest: format}
	}
	if f.Packets[0].PayloadType != format.PayloadType {
		s.undecodable++
		return media.Frame{}, false
	}
	frame, err := s.picture.depacketize(f.Packets)
	if s.picture.mostlyUnread(err) {
		r.cfg.Warn(fmt.Sprintf("most of stream %08x cannot be read as %s (%v); %s", s.ssrc, s.format.Codec, err, s.formatAdvice()))
	}
	if err != nil {
		s.undecodable++
		return frame, false
	}
	return frame, !f.Late || s.format.Codec != media.JPEG // no other frame depends on one of those
}

// mostlyUnread takes the result of reading a frame, and reports true once, if most have failed.
func (p *picture) mostlyUnread(err error) bool {
	switch {
	case p.unread == maxUnread:
		return false
	case err == nil:
		p.unread = max(p.unread-1, 0)
	default:
		p.unread++
	}
	return p.unread == maxUnread
}

func (s *stream) giveUp(cause error, warn func(string)) {
	s.unusable = true
	s.cannotPlay(cause)
	warn(fmt.Sprintf("stream %08x is only measured: %v", s.ssrc, cause))
}

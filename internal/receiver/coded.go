package receiver

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/internal/media/mpegts"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/media/record"
	"github.com/avsync/avsync/internal/media/transcode"
	"github.com/avsync/avsync/playout"
)

// maxDecoders bounds the ffmpeg processes, and maxCodedTracks those that a stream has had.
const maxDecoders, maxCodedTracks = 4, 16

// coded is the state of a stream of AAC or MPEG-TS, whose frames are recorded as they came and heard through ffmpeg.
type coded struct {
	aac     *payload.AAC // nil for a transport stream
	demuxer mpegts.Demuxer
	tracks  map[uint16]*record.Coded // by PID; nil for one that does not fit

	decoder  *transcode.Decoder
	heardPID uint16 // the first track of sound
	chosen   bool
}

func isCoded(f media.Format) bool { return f.Codec == media.AAC || f.Codec == media.MP2T }

// unpack records and decodes a frame of such a stream.
func (r *Receiver) unpack(s *stream, f playout.Frame, shown time.Time) {
	if s.coded == nil {
		s.coded = &coded{tracks: map[uint16]*record.Coded{}}
		if s.format.Codec == media.AAC {
			var err error
			if s.coded.aac, err = payload.NewAAC(s.format); err != nil {
				s.giveUp(err, r.cfg.Warn)
			}
		}
	}
	for _, p := range f.Packets {
		switch c := s.coded; {
		case s.unusable || p.PayloadType != s.format.PayloadType:
		case c.aac == nil:
			c.demuxer.Write(shown, p.Payload, func(frame mpegts.Frame) { r.present(s, frame) })
			s.undecodable, c.demuxer.Broken = s.undecodable+c.demuxer.Broken, 0
		default:
			frames, err := c.aac.Frames(p)
			if err != nil {
				s.undecodable++
			}
			for _, frame := range frames {
				r.present(s, mpegts.Frame{Frame: frame, Format: c.aac.Format, Due: shown.Add(frame.PTS)})
			}
		}
	}
}

// lead is how much earlier than it is presented a stream's frames are played, for ffmpeg to decode them.
func (r *Receiver) lead(s *stream) time.Duration {
	if r.mixer == nil || !isCoded(s.format) {
		return 0
	}
	return transcode.DecodingTime
}

func (r *Receiver) present(s *stream, f mpegts.Frame) {
	c := s.coded
	if f.Format.Kind == media.Audio {
		if c.aac == nil { // the group does this for a stream of its own
			f.Due = f.Due.Add(r.cfg.AVOffset)
		}
		r.decode(s, f)
	}
	track, known := c.tracks[f.PID]
	if !known && r.cfg.Recording != nil && len(c.tracks) < maxCodedTracks {
		track = record.NewCoded(r.cfg.Recording, f.Format)
		c.tracks[f.PID] = track
	}
	if track != nil && !r.recorded(s, track.Write(f.Due.Sub(r.start), f.Frame)) {
		c.tracks[f.PID] = nil
	}
}

// recorded takes the result of writing to a track, and reports whether that is still to be written to.
func (r *Receiver) recorded(s *stream, err error) bool {
	if errors.Is(err, matroska.ErrTooManyTracks) {
		r.cfg.Warn(fmt.Sprintf("stream %08x is not recorded: %v", s.ssrc, err))
		return false
	}
	if err != nil && r.failure == nil {
		r.failure = fmt.Errorf("recording: %w", err)
	}
	return true
}

func (r *Receiver) decode(s *stream, f mpegts.Frame) {
	c := s.coded
	var err error
	if !c.chosen && r.mixer != nil && s.isFrom(r.cfg.Sender) {
		c.chosen, c.heardPID, r.senderChecked = true, f.PID, true
		if len(slices.DeleteFunc(slices.Clone(r.streams), func(o *stream) bool { return o.coded == nil || o.coded.decoder == nil })) == maxDecoders {
			err = fmt.Errorf("%d others are being decoded", maxDecoders)
		} else if c.decoder, err = transcode.NewDecoder(f.Format, r.cfg.Mix, r.simulated); err == nil {
			r.mixer.Add(c.decoder)
		}
	}
	if c.decoder != nil && f.PID == c.heardPID {
		if err = c.decoder.Err(); err == nil && !c.decoder.Write(f.Due, f.Frame) {
			s.undecodable++
		}
	}
	if err != nil {
		r.stopDecoding(s)
		s.cannotPlay(fmt.Errorf("its sound needs ffmpeg, and %w", err))
		r.cfg.Warn(fmt.Sprintf("stream %08x is not heard, as its %s needs ffmpeg, and %v", s.ssrc, f.Format.Codec, err))
	}
}

func (r *Receiver) stopDecoding(s *stream) {
	if s.coded != nil && s.coded.decoder != nil {
		r.mixer.Remove(s.coded.decoder)
		<-s.coded.decoder.Stop()
		s.coded.decoder = nil
	}
}

// Close ends any decoding by ffmpeg.
func (r *Receiver) Close() {
	for _, s := range r.streams {
		r.stopDecoding(s)
	}
}

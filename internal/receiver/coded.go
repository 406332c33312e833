package receiver

import (
	"fmt"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/mpegts"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/media/transcode"
)

// coded is the state of a stream that is heard through ffmpeg, or is MPEG-TS.
type coded struct {
	unpackers map[uint8]payload.Unpacker // by payload type; nil for one that cannot be read
	demuxer   mpegts.Demuxer
	told      []string // of the transport stream
	// former is the sound from before a change of format.
	hearing, former *hearing
}

func isCoded(f media.Format) bool { return payload.Unpacks(f.Codec) || f.Codec == media.MP2T }

// unpack records and decodes a packet, if it is of such a format.
func (r *Receiver) unpack(s *stream, p *rtp.Packet, shown time.Time) {
	f := s.lookUp(p.PayloadType)
	if !isCoded(f) {
		return
	}
	if s.coded == nil {
		s.coded = &coded{unpackers: map[uint8]payload.Unpacker{}, demuxer: mpegts.Demuxer{Programme: r.cfg.Programme}}
	}
	c := s.coded
	if f.Codec == media.MP2T {
		r.demux(s, p, shown)
		return
	}
	unpack, known := c.unpackers[p.PayloadType]
	if !known {
		var err error
		if unpack, err = payload.NewUnpacker(f); err != nil {
			unpack = nil
			s.giveUp(err, r.cfg.Warn)
		}
		c.unpackers[p.PayloadType] = unpack
	}
	if unpack == nil {
		return
	}
	f, frames, err := unpack(p)
	if err != nil {
		s.undecodable++
	}
	for _, frame := range frames {
		r.present(s, mpegts.Frame{Frame: frame, Format: f, Due: shown.Add(frame.PTS)})
	}
}

func (r *Receiver) demux(s *stream, p *rtp.Packet, shown time.Time) {
	d := &s.coded.demuxer
	programmes, unread := d.Programmes, d.Unread
	d.Write(shown, p.Payload, func(f mpegts.Frame) {
		if f.Format.Kind == media.Audio { // the group does this for a stream of its own
			f.Due = f.Due.Add(r.cfg.AVOffset)
		}
		r.present(s, f)
	})
	s.undecodable, d.Broken = s.undecodable+d.Broken, 0
	tell := func(text string) {
		const maxTold = 32
		if len(s.coded.told) < maxTold && !slices.Contains(s.coded.told, text) {
			s.coded.told = append(s.coded.told, text)
			r.cfg.Warn(fmt.Sprintf("stream %08x %s", s.ssrc, text))
		}
	}
	switch {
	case slices.Equal(programmes, d.Programmes):
	case d.Programme == 0 && len(d.Programmes) > 1:
		tell(fmt.Sprintf("has the programmes %v, and only the first is played; choose with --programme", d.Programmes))
	case d.Programme != 0 && !slices.Contains(d.Programmes, d.Programme):
		tell(fmt.Sprintf("has no programme %d, only %v; correct --programme", d.Programme, d.Programmes))
	}
	for _, u := range d.Unread {
		if !slices.Contains(unread, u) {
			tell(fmt.Sprintf("has %s on PID %d, which is left out, as there is no decoder for it in MPEG-TS", u.Codec, u.PID))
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

// present plays a frame. Of several tracks of sound, the first is heard.
func (r *Receiver) present(s *stream, f mpegts.Frame) {
	if f.Format.Kind == media.Audio && f.Track == 0 {
		r.decode(s, f)
	}
	if f.Format.Kind == media.Video {
		s.chain.follow(f.Key, false)
	}
	if f.Track == 0 {
		r.deliver(s, f.Due, Played{Frame: f.Frame, Format: f.Format})
	}
	if !payload.IsSpeech(f.Format.Codec) {
		r.recordFrame(s, f.Track, f.Format, f.Due, f.Frame)
	}
}

package broadcast

import (
	"bytes"
	"fmt"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/opus"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/cmd/internal/rtc"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
)

type soundFeed struct {
	feed
	// A packet that passes through is placed by its timestamp, from the end of the last.
	timestamp uint32
	following bool

	// Converted sound starts at origin on the timeline, and this many samples have gone in.
	opus      *opusEncoder
	origin    time.Duration
	samples   int64
	converted bool // from the receiver's samples

	decoding *decoding
	retryAt  time.Time // after that has failed
}

// slip is how far sound may be from its time and still follow on from the sound before it.
const slip = time.Second

func (h *Hub) stopSound() {
	h.sound.opus, h.sound.following = nil, false
}

// Sound passes a packet through if WebRTC can carry it, and decodes one of AAC.
func (h *Hub) Sound(stream uint32, f media.Format, p *rtp.Packet, played time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := &h.sound
	if s.isNew(stream, f.Codec, played) || !s.retryAt.IsZero() && played.After(s.retryAt) {
		h.stopDecoding()
		h.stopSound()
		s.source, s.converted, s.retryAt = f, !rtc.Carries(f) && (payload.SampleSize(f) > 0 || f.Codec == media.G722), time.Time{}
		switch {
		case rtc.Carries(f):
			h.setCodec(&s.feed, f.Codec, "")
		case f.Codec == media.AAC:
			h.startDecoding(f)
		case !s.converted:
			h.setCodec(&s.feed, "", fmt.Sprintf("There is no sound here, as it is in %s, which cannot be converted.", nameOf(f.Codec)))
		}
	}
	if s.outlives(&h.picture.feed) {
		h.stopPicture()
		h.withdraw(&h.picture.feed)
	}
	if s.decoding != nil && p.PayloadType == f.PayloadType {
		h.decode(p, played)
	}
	if !rtc.Carries(f) || p.PayloadType != f.PayloadType {
		return
	}
	length, rate := int64(len(p.Payload)), time.Duration(f.ClockRate)
	if f.Codec == media.Opus {
		length = opus.PacketDuration2(p.Payload)
	}
	at := s.last + time.Duration(int32(p.Timestamp-s.timestamp))*time.Second/rate
	if !s.following || (at-h.place(played)).Abs() > slip {
		at = max(h.place(played), s.last)
	}
	s.following, s.timestamp, s.last = true, p.Timestamp+uint32(length), at+time.Duration(length)*time.Second/rate
	h.skew = played.Sub(h.epoch) - at
	h.send(unit{at: at, payloads: [][]byte{bytes.Clone(p.Payload)}})
}

// Samples converts sound that WebRTC cannot carry.
func (h *Hub) Samples(f media.Format, samples []float32, played time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.sound.converted {
		h.convertSamples(f, samples, played)
	}
}

func (h *Hub) convertSamples(f media.Format, samples []float32, played time.Time) {
	s := &h.sound
	at := s.origin + time.Duration(float64(s.samples)/float64(f.ClockRate)*float64(time.Second))
	if !s.following || (at-h.place(played)).Abs() > slip {
		at = max(h.place(played), s.last)
		h.convertSound(f, at)
	}
	h.skew, s.samples = played.Sub(h.epoch)-at, s.samples+int64(len(samples)/f.Channels)
	if s.opus != nil {
		s.opus.write(samples, h.sendConverted)
	}
}

// convertSound starts a conversion, whose first sample is at origin on the timeline.
func (h *Hub) convertSound(f media.Format, origin time.Duration) {
	s := &h.sound
	encoder, err := newOpusEncoder(audio.Format{Rate: f.ClockRate, Channels: f.Channels})
	s.opus, s.origin, s.samples, s.following = encoder, origin, 0, true
	if err != nil {
		s.opus = nil
		h.setCodec(&s.feed, "", fmt.Sprintf("There is no sound here, as this %s cannot be converted: %v.", nameOf(f.Codec), err))
		return
	}
	h.setCodec(&s.feed, media.Opus, fmt.Sprintf("The sound is converted from %s to Opus.", nameOf(f.Codec)))
}

func (h *Hub) sendConverted(frame media.Frame) {
	at := h.sound.origin + frame.PTS
	h.sound.last = at + frame.Duration
	h.send(unit{at: at, payloads: [][]byte{frame.Data}})
}

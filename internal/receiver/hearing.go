package receiver

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/mpegts"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/media/transcode"
)

// maxDecoders bounds the ffmpeg processes.
const maxDecoders = 4

// hearing is sound of one format on its way through ffmpeg.
type hearing struct {
	*transcode.Decoder // nil if it has failed
	receiver           *Receiver
	stream             *stream
	format             media.Format
}

func (h *hearing) takes(f media.Format) bool {
	return f.Codec == h.format.Codec && f.ClockRate == h.format.ClockRate && f.Channels == h.format.Channels && bytes.Equal(f.Config, h.format.Config)
}

// Pull keeps step with any other rooms. It also records speech, which Matroska cannot hold as it came.
func (h *hearing) Pull(now time.Time, latency time.Duration, out []float32) {
	step, _ := h.stream.member.Step(now)
	h.Exact = step == intermedia.InStep
	h.Decoder.Pull(now, latency, out)
	if c := h.stream.coded; payload.IsSpeech(h.format.Codec) && (h == c.hearing) == (c.former == nil || !c.former.holds(now)) {
		if len(out) > 0 && (h.stream.sending(now) || h.Holds(now)) {
			h.receiver.recordSamples(h.stream, h.Format(), h.format.Codec, now.Add(latency), out)
		}
	}
	if step == intermedia.Joining {
		clear(out)
	}
}

func (h *hearing) holds(now time.Time) bool { return h.running() && h.Holds(now) }

func (h *hearing) running() bool { return h != nil && h.Decoder != nil }

func (h *hearing) stop() {
	if h.running() {
		h.receiver.mixer.Remove(h)
		<-h.Stop()
		h.Decoder = nil
	}
}

// decode sends a frame of sound to ffmpeg. One of a new format starts another, while the last plays what it holds.
func (r *Receiver) decode(s *stream, f mpegts.Frame) {
	c := s.coded
	if r.mixer == nil || c.hearing == nil && !s.isFrom(r.cfg.Sender) {
		return
	}
	if !c.former.holds(r.now) {
		c.former.stop()
	}
	var err error
	if c.hearing == nil || !c.hearing.takes(f.Format) && !c.former.running() {
		c.former, c.hearing, r.senderChecked = c.hearing, &hearing{receiver: r, stream: s, format: f.Format}, true
		err = r.startHearing(c.hearing)
	}
	h := c.hearing
	if h.running() {
		err = h.Err()
	}
	if err != nil {
		h.stop()
		s.cannotPlay(fmt.Errorf("its sound needs ffmpeg, and %w", err))
		r.cfg.Warn(fmt.Sprintf("stream %08x is not heard, as its %s needs ffmpeg, and %v", s.ssrc, f.Format.Codec, err))
	}
	if h.running() && (!h.takes(f.Format) || !h.Write(f.Due, f.Frame)) {
		s.undecodable++
	}
}

func (r *Receiver) startHearing(h *hearing) (err error) {
	busy := slices.DeleteFunc(slices.Clone(r.streams), func(s *stream) bool { return s.coded == nil || !s.coded.hearing.running() })
	if len(busy) >= maxDecoders {
		// Calls that follow one another must not wait for the earlier ones to time out.
		i := slices.IndexFunc(busy, func(s *stream) bool { return !s.sending(r.now) && !s.decoding(r.now) })
		if i < 0 {
			return fmt.Errorf("%d others are being decoded", maxDecoders)
		}
		r.stopDecoding(busy[i])
	}
	if h.Decoder, err = transcode.NewDecoder(h.format, r.cfg.Mix, r.simulated); err == nil {
		r.mixer.Add(h)
	}
	return err
}

// decoding reports whether ffmpeg has sound of the stream that is still to be heard.
func (s *stream) decoding(now time.Time) bool { return s.coded != nil && s.coded.hearing.holds(now) }

func (r *Receiver) stopDecoding(s *stream) {
	if c := s.coded; c != nil {
		c.hearing.stop()
		c.former.stop()
		c.hearing, c.former = nil, nil
	}
}

// Close ends any decoding by ffmpeg, and writes what waits to be recorded.
func (r *Receiver) Close() {
	for _, s := range r.streams {
		r.stopDecoding(s)
		r.settleAll(s, true)
	}
}

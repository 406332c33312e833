package receiver

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/media/record"
	"github.com/avsync/avsync/playout"
)

// pullLength is how much sound is made at a time when no speaker sets the pace.
const pullLength = 10 * time.Millisecond

// sound is a stream's renderer, and records what is pulled from it.
type sound struct {
	*audio.Renderer
	receiver *Receiver
	stream   *stream
	track    *record.Audio // nil until the first frame is heard
	untaped  bool
	mixed    bool
	unmixed  pacer
}

// pacer cuts time into whole samples, with no error that builds up.
type pacer struct {
	owed    time.Duration // times the rate
	samples []float32
}

func (p *pacer) next(f audio.Format, length time.Duration) []float32 {
	p.owed += length * time.Duration(f.Rate)
	n := int(p.owed/time.Second) * f.Channels
	if p.owed %= time.Second; n > len(p.samples) {
		p.samples = make([]float32, n)
	}
	return p.samples[:n]
}

// voice gives a stream of sound a renderer, if anything wants its sound, and
// puts it in or out of the mix.
func (r *Receiver) voice(s *stream) {
	if s.opaque() {
		return
	}
	if s.sound == nil && !s.unusable && r.sounding() && decodableSound(s.format) {
		snd := &sound{receiver: r, stream: s}
		cfg := audio.Config{
			Codec: audio.Codec(s.format.Codec), PayloadTypes: s.payloadTypes(), Played: snd.played, NewDecoder: r.cfg.NewDecoder,
			Input: audio.Format{Rate: s.format.ClockRate, Channels: s.format.Channels},
		}
		var err error
		if snd.Renderer, err = audio.NewRenderer(s.member, cfg); err != nil {
			s.giveUp(err, r.cfg.Warn)
			return
		}
		s.sound = snd
	}
	if s.sound != nil && !s.sound.mixed && r.mixer != nil && s.isFrom(r.cfg.Sender) {
		s.sound.mixed = true
		r.mixer.Add(s.sound)
	}
}

// checkSender tells the user, once, if others have been sending for a while and the chosen sender has not.
func (r *Receiver) checkSender() {
	const patience = 6 * time.Second // for a CNAME to arrive
	for _, s := range r.streams {
		r.senderChecked = r.senderChecked || s.sound != nil && s.sound.mixed
	}
	for _, s := range r.streams {
		if !r.senderChecked && r.mixer != nil && s.sound != nil && r.now.Sub(s.started) > patience {
			r.senderChecked = true
			r.cfg.Warn(fmt.Sprintf("no sound has come from --sender %s; there is %08x, from %v", r.cfg.Sender, s.ssrc, s.from.Addr()))
		}
	}
}

// sounding reports whether sound is made at all.
func (r *Receiver) sounding() bool {
	return r.mixer != nil || r.cfg.Recording != nil || r.cfg.Tap != nil
}

// payloadTypes returns those that a stream can change to without changing its samples' format.
func (s *stream) payloadTypes() map[uint8]audio.Codec {
	codecs := map[uint8]audio.Codec{s.format.PayloadType: audio.Codec(s.format.Codec)}
	for payloadType := range uint8(128) {
		f := s.session.lookUp(payloadType)
		if codec := audio.Codec(f.Codec); codec == audio.ComfortNoise || f.ClockRate == s.format.ClockRate && f.Channels == s.format.Channels {
			codecs[payloadType] = codec
		}
	}
	return codecs
}

// isFrom reports whether sender is empty, or is the stream's SSRC in hexadecimal, its CNAME or its host.
func (s *stream) isFrom(sender string) bool {
	if sender == "" || sender == s.cname {
		return true
	}
	ssrc, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(sender), "0x"), 16, 32)
	return err == nil && uint32(ssrc) == s.ssrc || sender == s.from.Addr().String()
}

func (s *sound) played(f playout.Frame, heard time.Time) {
	if s.receiver.measure(s.stream, f, heard); s.receiver.tapped(s.stream) {
		s.receiver.cfg.Tap.Sound(s.stream.ssrc, s.stream.format, f.Packets[0], heard)
	}
	if file := s.receiver.cfg.Recording; file != nil && s.track == nil && !s.untaped {
		s.track = record.NewAudio(file, s.stream.format)
	}
}

// Pull pulls from the renderer, and records the result.
func (s *sound) Pull(now time.Time, latency time.Duration, out []float32) {
	r := s.receiver
	if s.Renderer.Pull(now, latency, out); len(out) == 0 || s.stream.left && s.Drained() {
		return
	}
	if r.tappedSound == s.stream {
		r.cfg.Tap.Samples(s.stream.format, out, s.Heard())
	}
	if s.track != nil && !r.recorded(s.stream, s.track.Write(s.Heard().Sub(r.start), out)) {
		s.track, s.untaped = nil, true
	}
}

// Format returns that of the mix.
func (r *Receiver) Format() audio.Format { return r.cfg.Mix }

// Pull makes the next sound of every stream, and fills out with their mix. From
// its first call until [Receiver.Unplug], the caller sets the pace. An error is
// kept for [Receiver.Advance].
func (r *Receiver) Pull(now time.Time, latency time.Duration, out []float32) {
	r.plugged = true
	r.render(now, latency, time.Duration(len(out)/r.cfg.Mix.Channels)*time.Second/time.Duration(r.cfg.Mix.Rate), out)
}

// Unplug makes the receiver pace its own sound again.
func (r *Receiver) Unplug() { r.plugged, r.pullAt = false, r.now }

// pull makes sound by the receiver's own clock.
func (r *Receiver) pull() {
	r.render(r.pullAt, 0, pullLength, r.pacer.next(r.cfg.Mix, pullLength))
	r.pullAt = r.pullAt.Add(pullLength)
}

func (r *Receiver) render(now time.Time, latency, length time.Duration, mix []float32) {
	for _, s := range r.streams {
		if snd := s.sound; snd != nil && !snd.mixed {
			snd.Pull(now, latency, snd.unmixed.next(snd.Format(), length))
		}
	}
	if r.mixer == nil {
		return
	}
	if r.mixer.Pull(now, latency, mix); r.cfg.Hear != nil && r.failure == nil {
		r.failure = r.cfg.Hear(mix)
	}
}

func decodableSound(f media.Format) bool {
	return f.Codec == media.Opus || payload.SampleSize(f) > 0
}

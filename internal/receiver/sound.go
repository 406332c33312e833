package receiver

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/media/transcode"
	"github.com/avsync/avsync/playout"
)

// pullLength is how much sound is made at a time when no speaker sets the pace.
const pullLength = 10 * time.Millisecond

// sound is a stream's renderer, and records what is pulled from it.
type sound struct {
	*audio.Renderer
	receiver *Receiver
	stream   *stream
	codec    media.Codec // the one that its format is for
	begun    bool        // a frame has been heard
	mixed    bool
	passed   int // packets that went to ffmpeg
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
		cfg := s.soundConfig()
		snd := &sound{receiver: r, stream: s, codec: media.Codec(cfg.Codec)}
		cfg.Played, cfg.Skipped, cfg.NewDecoder = snd.played, snd.skipped, r.cfg.NewDecoder
		cfg.Output = r.cfg.PCM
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
	return r.mixer != nil || r.cfg.Recording != nil || r.cfg.Tap != nil || r.cfg.PCM.Rate != 0
}

// soundConfig lists the formats that a stream may change to. Its samples are in the best that is described, so that none loses by it.
func (s *stream) soundConfig() audio.Config {
	cfg := audio.Config{Codec: audio.Codec(s.format.Codec), Input: samplesOf(s.format), PayloadTypes: map[uint8]audio.Codec{}, Inputs: map[uint8]audio.Format{}}
	for payloadType := range uint8(128) {
		f := s.lookUp(payloadType)
		cfg.PayloadTypes[payloadType], cfg.Inputs[payloadType] = audio.Codec(f.Codec), samplesOf(f)
	}
	for _, f := range s.session.Formats {
		in := samplesOf(f)
		if _, err := audio.NewDecoder(audio.Codec(f.Codec), in); err == nil && cmp.Or(in.Rate-cfg.Input.Rate, in.Channels-cfg.Input.Channels) > 0 {
			cfg.Codec, cfg.Input = audio.Codec(f.Codec), in
		}
	}
	return cfg
}

// samplesOf returns what a format decodes to.
func samplesOf(f media.Format) audio.Format {
	if f.Codec == media.G722 { // whatever its clock is said to be
		return audio.Format{Rate: 16000, Channels: 1}
	}
	return audio.Format{Rate: f.ClockRate, Channels: f.Channels}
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
		s.receiver.cfg.Tap.Sound(s.stream.ssrc, s.stream.lookUp(f.Packets[0].PayloadType), f.Packets[0], heard)
	}
	s.receiver.deliverSound(s.stream, f.Packets[0], heard)
	s.begun = true
}

// skipped passes on a packet that may be for ffmpeg. It has come too late for that, and so is heard late.
func (s *sound) skipped(p *rtp.Packet, due time.Time) {
	if isCoded(s.stream.lookUp(p.PayloadType)) {
		s.passed++
		s.receiver.passed = append(s.receiver.passed, passedPacket{s.stream, p, due.Add(transcode.DecodingTime)})
	}
}

// passedPacket waits for the end of a pull, as its decoder may have to join the mix.
type passedPacket struct {
	stream *stream
	packet *rtp.Packet
	due    time.Time
}

// Stats leaves out of the skipped packets those that went to ffmpeg.
func (s *sound) Stats() audio.Stats {
	stats := s.Renderer.Stats()
	stats.Skipped -= s.passed
	return stats
}

// Pull pulls from the renderer, and records the result.
func (s *sound) Pull(now time.Time, latency time.Duration, out []float32) {
	r := s.receiver
	if s.Renderer.Pull(now, latency, out); len(out) == 0 || s.stream.left && s.Drained() {
		return
	}
	if r.tappedSound == s.stream {
		f := s.stream.format
		f.ClockRate, f.Channels = s.Format().Rate, s.Format().Channels
		r.cfg.Tap.Samples(f, out, s.Heard())
	}
	if s.begun && !s.stream.decoding(now) {
		r.recordSamples(s.stream, s.Format(), s.codec, s.Heard(), out)
		if f := r.cfg.PCM; f.Rate != 0 {
			r.deliver(s.stream, s.Heard(), Played{Samples: out, Format: media.Format{Kind: media.Audio, ClockRate: f.Rate, Channels: f.Channels}})
		}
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
	for _, p := range r.passed {
		if slices.Contains(r.streams, p.stream) {
			r.unpack(p.stream, p.packet, p.due)
		}
	}
	r.passed = nil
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
	return f.Codec == media.Opus || f.Codec == media.G722 || payload.SampleSize(f) > 0
}

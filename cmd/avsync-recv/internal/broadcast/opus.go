package broadcast

import (
	"bytes"
	"time"

	"github.com/thesyncim/gopus"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
)

const (
	// packetLength is that of the packets that sound is converted to.
	packetLength     = 20 * time.Millisecond
	packetsPerSecond = int(time.Second / packetLength)
	opusRate         = 48000
	// bitsPerChannel is a rate at which Opus is transparent for music.
	bitsPerChannel = 64000
)

// opusEncoder makes Opus of samples of any rate and number of channels.
type opusEncoder struct {
	from    audio.Format
	waiting []float32
	mixer   *audio.Mixer // changes the format, pulling from waiting
	block   []float32
	state   *gopus.Encoder
	packet  [maxPayload]byte
	at      time.Duration // of the next packet's sound, among the samples
}

func newOpusEncoder(from audio.Format) (*opusEncoder, error) {
	to := audio.Format{Rate: opusRate, Channels: min(from.Channels, 2)}
	mixer, err := audio.NewMixer(to)
	if err != nil {
		return nil, err
	}
	state, err := gopus.NewEncoder(gopus.EncoderConfig{SampleRate: to.Rate, Channels: to.Channels, Application: gopus.ApplicationLowDelay})
	if err != nil {
		return nil, err
	}
	e := &opusEncoder{from: from, mixer: mixer, block: make([]float32, to.Rate/packetsPerSecond*to.Channels), state: state}
	e.at = -time.Duration(state.Lookahead()) * time.Second / opusRate
	mixer.Add(e)
	return e, state.SetBitrate(bitsPerChannel * to.Channels)
}

// write takes the next samples, and gives out the packets that they complete.
func (e *opusEncoder) write(samples []float32, out func(media.Frame)) {
	// The resampler reads ahead by 16 samples of the lower rate.
	enough := (e.from.Rate/packetsPerSecond + 20*(1+e.from.Rate/opusRate)) * e.from.Channels
	for e.waiting = append(e.waiting, samples...); len(e.waiting) >= enough; e.at += packetLength {
		e.mixer.Pull(time.Time{}, 0, e.block)
		if n, err := e.state.Encode(e.block, e.packet[:]); err == nil && n > 0 { // a viewer conceals a packet that is missing
			out(media.Frame{PTS: e.at, Duration: packetLength, Data: bytes.Clone(e.packet[:n])})
		}
	}
}

// Format and Pull make the waiting samples an [audio.Source].
func (e *opusEncoder) Format() audio.Format { return e.from }

func (e *opusEncoder) Pull(_ time.Time, _ time.Duration, out []float32) {
	n := copy(out, e.waiting)
	clear(out[n:])
	e.waiting = e.waiting[:copy(e.waiting, e.waiting[n:])]
}

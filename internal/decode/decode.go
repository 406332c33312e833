// Package decode turns audio payloads into samples.
package decode

import (
	"fmt"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/g711"
	"github.com/pion/opus"

	"github.com/avsync/avsync/internal/media"
)

// Decoder returns the interleaved samples of one payload, at a full scale of
// ±1. They are valid until its next call.
type Decoder func(payload []byte) ([]float32, error)

const (
	maxChannels = 64
	maxRate     = 384000
)

// New returns a decoder to f's clock rate and channel count.
func New(f media.Format) (Decoder, error) {
	if f.Channels < 1 || f.Channels > maxChannels || f.ClockRate < 1 || f.ClockRate > maxRate {
		return nil, fmt.Errorf("cannot decode %d channels at %d Hz; the limits are %d and %d", f.Channels, f.ClockRate, maxChannels, maxRate)
	}
	switch f.Codec {
	case media.PCMU:
		return pcm(f, 1, func(b []byte) float32 { return linear16(muLaw[2*int(b[0]):]) }), nil
	case media.PCMA:
		return pcm(f, 1, func(b []byte) float32 { return linear16(aLaw[2*int(b[0]):]) }), nil
	case media.L16:
		return pcm(f, 2, linear16), nil
	case media.L24:
		return pcm(f, 3, func(b []byte) float32 { return linear16(b) + float32(b[2])/(1<<23) }), nil
	case media.Opus:
		return newOpus(f)
	}
	return nil, fmt.Errorf("no decoder for %s", f.Codec)
}

// muLaw and aLaw hold the 16-bit sample of each G.711 code.
var muLaw, aLaw = func() (mu g711.Mulaw, a g711.Alaw) {
	codes := make([]byte, 256)
	for i := range codes {
		codes[i] = byte(i)
	}
	mu.Unmarshal(codes)
	a.Unmarshal(codes)
	return mu, a
}()

func linear16(b []byte) float32 { return float32(int16(b[0])<<8|int16(b[1])) / (1 << 15) }

func pcm(f media.Format, size int, sample func([]byte) float32) Decoder {
	var out []float32
	return func(payload []byte) ([]float32, error) {
		if len(payload)%(size*f.Channels) != 0 {
			return nil, fmt.Errorf("%d bytes are not a whole number of %d-channel %s samples", len(payload), f.Channels, f.Codec)
		}
		for out = out[:0]; len(payload) > 0; payload = payload[size:] {
			out = append(out, sample(payload))
		}
		return out, nil
	}
}

func newOpus(f media.Format) (Decoder, error) {
	d, err := opus.NewDecoderWithOutput(f.ClockRate, f.Channels)
	if err != nil {
		return nil, fmt.Errorf("cannot decode Opus to %d channels at %d Hz: %w", f.Channels, f.ClockRate, err)
	}
	const longestPacket = 120 // milliseconds
	out := make([]float32, f.ClockRate*longestPacket/1000*f.Channels)
	return func(payload []byte) ([]float32, error) {
		n, err := d.DecodeToFloat32(payload, out)
		if err != nil {
			return nil, err
		}
		return out[:n*f.Channels], nil
	}, nil
}

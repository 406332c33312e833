package audio

import (
	"fmt"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/g711"
	"github.com/pion/opus"
)

// Decoder returns the samples of one payload. They are valid until its next call.
type Decoder func(payload []byte) ([]float32, error)

// Concealer stands in for lost packets by a codec's own means. It shares its state with
// a [Decoder], and its samples too are valid until the next call of either.
type Concealer interface {
	// Conceal returns samples that carry on from the last ones: about n for each channel,
	// or as many more as the codec needs. If it returns none, the renderer conceals the loss.
	Conceal(n int) []float32
	// Recover returns the sound of a lost packet, if the payload that follows it has a copy.
	// That payload is decoded next.
	Recover(next []byte) []float32
}

type decoder struct {
	decode    Decoder
	concealer Concealer
}

// NewDecoder returns a decoder for a stream in the given format.
func NewDecoder(codec Codec, f Format) (Decoder, error) {
	if err := f.Validate(); err != nil {
		return nil, err
	}
	switch codec = codec.canonical(); codec {
	case PCMU:
		return pcm(codec, f, 1, companded(muLaw)), nil
	case PCMA:
		return pcm(codec, f, 1, companded(aLaw)), nil
	case L16:
		return pcm(codec, f, 2, func(out []float32, b []byte) {
			for i := range out {
				out[i] = linear16(b[2*i:])
			}
		}), nil
	case L24:
		return pcm(codec, f, 3, func(out []float32, b []byte) {
			for i := range out {
				b := b[3*i : 3*i+3]
				out[i] = float32(int32(b[0])<<24|int32(b[1])<<16|int32(b[2])<<8) / (1 << 31)
			}
		}), nil
	case G722:
		return newG722(f)
	case Opus:
		return newOpus(f)
	}
	return nil, fmt.Errorf("no decoder for %q", codec)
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

func companded(table []byte) func([]float32, []byte) {
	return func(out []float32, codes []byte) {
		for i, code := range codes {
			out[i] = linear16(table[2*int(code):])
		}
	}
}

func pcm(codec Codec, f Format, size int, convert func([]float32, []byte)) Decoder {
	var out []float32
	return func(payload []byte) ([]float32, error) {
		if len(payload)%(size*f.Channels) != 0 {
			return nil, fmt.Errorf("%d bytes are not a whole number of %d-channel %s samples", len(payload), f.Channels, codec)
		}
		out = resize(out, len(payload)/size)
		convert(out, payload)
		return out, nil
	}
}

// resize returns s with length n, and any content.
func resize(s []float32, n int) []float32 { return slices.Grow(s[:0], n)[:n] }

func newOpus(f Format) (Decoder, error) {
	d, err := opus.NewDecoderWithOutput(f.Rate, f.Channels)
	if err != nil {
		return nil, fmt.Errorf("cannot decode Opus to %d channels at %d Hz: %w", f.Channels, f.Rate, err)
	}
	const longestPacket = 120 // milliseconds
	out := make([]float32, f.Rate*longestPacket/1000*f.Channels)
	return func(payload []byte) ([]float32, error) {
		n, err := d.DecodeToFloat32(payload, out)
		if err != nil {
			return nil, err
		}
		return out[:n*f.Channels], nil
	}, nil
}

// decoderOf makes a payload type's decoder when it is first needed. Its decode is nil if there is none.
func (r *Renderer) decoderOf(payloadType uint8) decoder {
	e := r.cfg.encodingOf(payloadType)
	d, known := r.decoders[e]
	if !known && e.codec != "" && e.codec != ComfortNoise {
		d, _ = r.cfg.newDecoder(e)
		r.decoders[e] = d
	}
	return d
}

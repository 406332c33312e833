// Package opus gives package audio an Opus decoder with in-band FEC and the codec's
// own packet loss concealment:
//
//	sound, err := audio.NewStream(track, audio.Config{NewDecoder: opus.NewDecoder})
//
// Speech over a path that loses packets sounds much better with it. It is a package of its
// own because its library, github.com/thesyncim/gopus, is a large download.
package opus

import (
	"fmt"
	"strings"

	"github.com/thesyncim/gopus"

	"github.com/avsync/avsync/audio"
)

// NewDecoder is for [audio.Config.NewDecoder]. It leaves codecs other than Opus to [audio.NewDecoder].
func NewDecoder(codec audio.Codec, f audio.Format) (audio.Decoder, audio.Concealer, error) {
	if strings.TrimPrefix(strings.ToUpper(string(codec)), "AUDIO/") != string(audio.Opus) {
		decode, err := audio.NewDecoder(codec, f)
		return decode, nil, err
	}
	cfg := gopus.DefaultDecoderConfig(f.Rate, f.Channels)
	cfg.MaxPacketBytes = 48 * 1275 // the most frames, of the greatest size (RFC 6716, 3.2.5)
	state, err := gopus.NewDecoder(cfg)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot decode Opus to %d channels at %d Hz: %w", f.Channels, f.Rate, err)
	}
	const longestPacket = 120 // milliseconds
	d := &decoder{state, f, make([]float32, f.Rate*longestPacket/1000*f.Channels)}
	return d.decode, d, nil
}

type decoder struct {
	state *gopus.Decoder
	audio.Format
	out []float32
}

func (d *decoder) decode(payload []byte) ([]float32, error) {
	if len(payload) == 0 { // the library would take it for a loss
		return nil, gopus.ErrInvalidPacket
	}
	n, err := d.state.Decode(payload, d.out)
	if err != nil {
		return nil, err
	}
	return d.out[:n*d.Channels], nil
}

func (d *decoder) Conceal(n int) []float32 {
	shortest := d.Rate / 400 // Opus counts in 2.5 ms
	n = min(max((n+shortest-1)/shortest, 1)*shortest, len(d.out)/d.Channels)
	n, err := d.state.Decode(nil, d.out[:n*d.Channels])
	if err != nil {
		return nil
	}
	return d.out[:n*d.Channels]
}

func (d *decoder) Recover(next []byte) []float32 {
	if !gopus.PacketHasLBRR(next) {
		return nil
	}
	const tocRate = 48000
	n := gopus.ParseTOC(next[0]).FrameSize * d.Rate / tocRate
	n, err := d.state.DecodeWithFEC(next, d.out[:n*d.Channels], true)
	if err != nil {
		return nil
	}
	return d.out[:n*d.Channels]
}

package audio

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

// Codec is an RTP encoding name, in upper case. Those of this package may also be
// given in any case, or as media types such as pion's "audio/opus".
type Codec string

// The codecs that can be decoded.
const (
	PCMU Codec = "PCMU"
	PCMA Codec = "PCMA"
	L16  Codec = "L16"
	L24  Codec = "L24"
	Opus Codec = "OPUS"
	G722 Codec = "G722"
	// ComfortNoise describes the noise to play in a pause (RFC 3389).
	ComfortNoise Codec = "CN"
)

// telephoneEvent carries DTMF digits (RFC 4733).
const telephoneEvent Codec = "TELEPHONE-EVENT"

// firstDynamic is the first payload type that RFC 3551 leaves to each session.
const firstDynamic = 96

// canonical returns the constant that c stands for. Any other name is left as it is, for [Config.NewDecoder].
func (c Codec) canonical() Codec {
	switch name := Codec(strings.TrimPrefix(strings.ToUpper(string(c)), "AUDIO/")); name {
	case PCMU, PCMA, L16, L24, Opus, G722, ComfortNoise, telephoneEvent:
		return name
	}
	return c
}

// Format describes interleaved samples, whose full scale is ±1.
type Format struct {
	Rate     int // from 1,000 to 384,000 Hz
	Channels int // from 1 to 64
}

// Validate reports whether the format is within those limits.
func (f Format) Validate() error {
	if f.Rate < 1000 || f.Rate > 384000 || f.Channels < 1 || f.Channels > 64 {
		return fmt.Errorf("%d channels at %d Hz are outside the limits of 1 to 64, and 1,000 to 384,000 Hz", f.Channels, f.Rate)
	}
	return nil
}

// frames returns the number of samples in each channel that last about d.
func (f Format) frames(d time.Duration) int {
	return int((d*time.Duration(f.Rate) + time.Second/2) / time.Second)
}

func (f Format) duration(frames int) time.Duration {
	return time.Duration(frames) * time.Second / time.Duration(f.Rate)
}

// Config sets up a [Renderer] or a [Stream]. The zero value plays WebRTC's Opus.
type Config struct {
	// Codec is that of the packets. The default is Opus.
	Codec Codec
	// PayloadTypes gives the codec of each payload type, for a stream that has
	// several. Packets of any other type are then left out. By default all are taken for Codec, except
	// DTMF, comfort noise and, if Codec is Opus, G.711 or G.722, the static types of the last two.
	PayloadTypes map[uint8]Codec
	// Input is the format of the packets. The default is 8 kHz mono for G.711,
	// 16 kHz mono for G.722, and otherwise 48 kHz stereo.
	Input Format
	// Inputs gives the format of any payload type for which that is not Input. Its sound is
	// converted to Input, which should be the best of them. The static types of G.711 and
	// G.722 need no entry, and the others need one in [playout.Config] too, for their clock rate.
	Inputs map[uint8]Format
	// Output is the format of what is pulled. The default is Input.
	Output Format
	// NewDecoder, if not nil, makes the decoders in place of [NewDecoder]: for another codec, or for
	// one that conceals its own losses, as that of package opus does. The Concealer may be nil.
	NewDecoder func(Codec, Format) (Decoder, Concealer, error)
	// Played, if not nil, is called during the pull that holds a frame's first
	// sample, with the time at which that will be heard. It must not keep f.Packets.
	Played func(f playout.Frame, heard time.Time)
	// Skipped, if not nil, is called during a pull with each packet that there is no decoder
	// for, and the time at which it would have been heard.
	Skipped func(p *rtp.Packet, due time.Time)
	// DTMF, if not nil, is called during a pull once for each key that the sender presses (RFC 4733): 0 to 9, *, # or
	// A to D. Their payload type is recognised, or may be listed in PayloadTypes as "telephone-event". They make no sound.
	DTMF func(digit rune, due time.Time)
}

func (c Config) resolve() (Config, error) {
	c.Codec, c.PayloadTypes = cmp.Or(c.Codec.canonical(), Opus), maps.Clone(c.PayloadTypes)
	for payloadType, codec := range c.PayloadTypes {
		c.PayloadTypes[payloadType] = codec.canonical()
	}
	usual := c.Codec.usualFormat()
	c.Input = Format{cmp.Or(c.Input.Rate, usual.Rate), cmp.Or(c.Input.Channels, usual.Channels)}
	c.Output = Format{cmp.Or(c.Output.Rate, c.Input.Rate), cmp.Or(c.Output.Channels, c.Input.Channels)}
	return c, cmp.Or(c.Input.Validate(), c.Output.Validate())
}

func (c Codec) usualFormat() Format {
	switch c {
	case PCMU, PCMA:
		return Format{8000, 1}
	case G722:
		return g722Format
	}
	return Format{48000, 2}
}

// clockRate returns that of the timestamps of Codec.
func (c *Config) clockRate() int {
	if c.Codec == G722 {
		return g722Format.Rate / 2
	}
	return c.Input.Rate
}

// hasSecondClock reports whether a static payload type may come whose clock rate is not that of Codec.
func (c *Config) hasSecondClock() bool {
	const staticRate = 8000
	for payloadType, codec := range staticCodecs {
		if codec != ComfortNoise && codec != c.Codec && c.codecOf(payloadType) == codec {
			return c.clockRate() != staticRate
		}
	}
	return false
}

// encoding is what a decoder is made for.
type encoding struct {
	codec Codec
	Format
}

func (c *Config) encodingOf(payloadType uint8) encoding {
	codec := c.codecOf(payloadType)
	if f, ok := c.Inputs[payloadType]; ok {
		return encoding{codec, f}
	}
	if codec == G722 || codec != c.Codec && payloadType < firstDynamic && (codec == PCMU || codec == PCMA) {
		return encoding{codec, codec.usualFormat()}
	}
	return encoding{codec, c.Input}
}

// newDecoder returns one whose samples are in the format of Input.
func (c *Config) newDecoder(e encoding) (d decoder, err error) {
	if c.NewDecoder != nil {
		d.decode, d.concealer, err = c.NewDecoder(e.codec, e.Format)
	} else {
		d.decode, err = NewDecoder(e.codec, e.Format)
	}
	if err = cmp.Or(err, e.Validate()); err != nil {
		return decoder{}, err
	}
	return d.convert(e.Format, c.Input), nil
}

// staticCodecs are those that RFC 3551 gives a payload type, and whose format needs no telling.
var staticCodecs = map[uint8]Codec{0: PCMU, 8: PCMA, 9: G722, 13: ComfortNoise}

func (c *Config) codecOf(payloadType uint8) Codec {
	if c.PayloadTypes != nil {
		return c.PayloadTypes[payloadType]
	}
	// A program that makes packets of linear PCM, or of a codec of its own, may well leave their type at 0.
	if static := staticCodecs[payloadType]; static == ComfortNoise || static != "" && slices.Contains([]Codec{Opus, PCMU, PCMA, G722}, c.Codec) {
		return static
	}
	return c.Codec
}

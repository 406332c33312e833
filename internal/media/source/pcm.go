package source

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/media"
)

const (
	maxChannels = 64
	maxRate     = 384000
)

// pcm is how a file stores its samples.
type pcm struct {
	rate, channels, bits int
	float, bigEndian     bool
	law                  media.Codec // PCMU or PCMA, if it is G.711
}

// format returns the nearest RTP format, which has no Codec if there is none.
func (p pcm) format() media.Format {
	f := media.Format{Kind: media.Audio, ClockRate: p.rate, Channels: p.channels}
	switch {
	case p.rate < 1 || p.rate > maxRate || p.channels < 1 || p.channels > maxChannels:
	case p.law != "" && p.bits == 8:
		f.Codec = p.law
	case p.law != "":
	case !p.float && (p.bits == 8 || p.bits == 16):
		f.Codec = media.L16
	case p.bits == 32 || p.bits == 24 && !p.float || p.bits == 64 && p.float:
		f.Codec = media.L24
	}
	return f
}

// size is the bytes in one sample of all channels.
func (p pcm) size() int { return p.channels * p.bits / 8 }

// ticks converts a count at a rate to a time.
func ticks(n int64, rate int) time.Duration {
	r := int64(rate)
	return time.Duration(n/r)*time.Second + time.Duration(n%r*int64(time.Second)/r)
}

// count converts a time to the nearest count at a rate.
func count(d time.Duration, rate int) int64 { return int64(math.Round(d.Seconds() * float64(rate))) }

// frame converts stored samples, which it may change, to the RTP format. A partial sample is dropped.
func (p pcm) frame(at time.Duration, data []byte) media.Frame {
	samples := len(data) / p.size()
	f := media.Frame{PTS: at, DTS: at, Duration: ticks(int64(samples), p.rate), Key: true, Data: data[:samples*p.size()]}
	if p.law != "" {
		return f
	}
	out := make([]byte, 0, 3*samples*p.channels)
	for s := range slices.Chunk(f.Data, p.bits/8) {
		if !p.bigEndian {
			slices.Reverse(s)
		}
		switch {
		case p.float && p.bits == 32:
			out = append24(out, float64(math.Float32frombits(binary.BigEndian.Uint32(s))))
		case p.float:
			out = append24(out, math.Float64frombits(binary.BigEndian.Uint64(s)))
		case p.bits == 8: // unsigned
			out = append(out, s[0]^0x80, 0)
		default:
			out = append(out, s[:min(len(s), 3)]...)
		}
	}
	f.Data = out
	return f
}

func append24(b []byte, sample float64) []byte {
	v := int32(min(max(math.Round(sample*(1<<23)), -1<<23), 1<<23-1))
	return append(b, byte(v>>16), byte(v>>8), byte(v))
}

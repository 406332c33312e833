package audio

import (
	"encoding/binary"
	"math"
)

// remix copies samples to another number of channels. Mono goes to the first
// two. Channels beyond the last are folded onto those there are, in turn, as RTP
// seldom says what they stand for.
func remix(out []float32, outChannels int, in []float32, inChannels int) {
	if inChannels == outChannels {
		copy(out, in)
		return
	}
	clear(out)
	gain := 1 / float32((inChannels+outChannels-1)/outChannels)
	for ; len(in) > 0; in, out = in[inChannels:], out[outChannels:] {
		for c, v := range in[:inChannels] {
			out[c%outChannels] += gain * v
		}
		if inChannels == 1 {
			out[1] = in[0]
		}
	}
}

// AppendPCM appends samples as little-endian integers of 16 or 24 bits. Those
// beyond full scale are clipped.
func AppendPCM(b []byte, samples []float32, bits int) []byte {
	scale := float64(int(1) << (bits - 1))
	for _, s := range samples {
		v := int32(min(max(math.RoundToEven(float64(s)*scale), -scale), scale-1))
		if b = binary.LittleEndian.AppendUint16(b, uint16(v)); bits == 24 {
			b = append(b, byte(v>>16))
		}
	}
	return b
}

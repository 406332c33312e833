package audio

import (
	"encoding/binary"
	"slices"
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
	scale, size, end := float64(int(1)<<(bits-1)), 2, len(b)
	if bits == 24 {
		size = 3
	}
	b = slices.Grow(b, size*len(samples))[:end+size*len(samples)]
	for _, s := range samples {
		// Adding and taking away so large a number rounds to even, faster than the function does.
		const round = 3 << 51
		x := float64(s)*scale + round - round
		if x > scale-1 {
			x = scale - 1
		} else if x < -scale {
			x = -scale
		}
		v := int32(x)
		if binary.LittleEndian.PutUint16(b[end:], uint16(v)); size == 3 {
			b[end+2] = byte(v >> 16)
		}
		end += size
	}
	return b
}

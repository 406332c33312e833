package transcode

import (
	"math"
	"slices"

	"github.com/avsync/avsync/audio"
)

// helm steers sound to its time, by playing a few samples more or fewer in a pull.
type helm struct {
	behind float64 // the samples by which it has lately been late
	in     []float32
}

// plan is told how many samples late the sound is, and returns silence as long as what should be played in a pull of some length.
func (h *helm) plan(late, length int, f audio.Format) []float32 {
	const (
		smoothing = 0.25   // seconds, as the time of each pull is noisy
		deadBand  = 50e-6  // seconds, within which the samples stay as they are
		fastest   = 0.0075 // which is enough to follow the rooms' glides
	)
	samples, extra := float64(length/f.Channels), 0.0
	h.behind += (float64(late) - h.behind) * min(samples/(smoothing*float64(f.Rate)), 1)
	if most := math.Ceil(fastest * samples); math.Abs(h.behind) > max(deadBand*float64(f.Rate), 1) && samples > most {
		extra = min(max(math.Trunc(h.behind), -most), most)
	}
	h.behind -= extra
	size := length + int(extra)*f.Channels
	h.in = slices.Grow(h.in[:0], size)[:size]
	clear(h.in)
	return h.in
}

// stretch fills out with in, which is about as long, by cubic interpolation. Both start on the same sample, so pulls join smoothly.
func stretch(out, in []float32, channels int) {
	if len(in) == len(out) {
		copy(out, in)
		return
	}
	from, to := len(in)/channels, len(out)/channels
	for i := range to {
		whole, x := i*from/to, float32(i*from%to)/float32(to)
		for channel := range channels {
			at := func(k int) float32 { return in[min(max(whole+k, 0), from-1)*channels+channel] }
			a, b, c, d := at(-1), at(0), at(1), at(2)
			out[i*channels+channel] = b + x*(c-a+x*(2*a-5*b+4*c-d+x*(3*(b-c)+d-a)))/2 // Catmull-Rom
		}
	}
}

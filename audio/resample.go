package audio

import (
	"math"
	"sync"
)

// resampler reads a tape at another rate, through a Kaiser-windowed sinc. At
// the tape's own rate it comes to rest on whole samples, and then only copies.
type resampler struct {
	reach  int       // samples read on each side of the head
	phases int       // kernels between one sample and the next
	table  []float32 // phases+1 kernels
	kernel []float32

	// These are in samples of the tape, with 32 bits of fraction.
	nominal, step uint64
	fraction      uint32
}

const (
	one = 1 << 32
	// These give about 90 dB of rejection, and a flat band to 0.4 of the lower rate.
	kernelReach, kernelPhases, kaiserBeta = 16, 256, 9
)

// unchanged is the commonest resampler, whose table takes milliseconds to make and is never written to.
var unchanged = sync.OnceValue(func() resampler { return makeResampler(1, 1) })

func newResampler(from, to int) resampler {
	if from != to {
		return makeResampler(from, to)
	}
	r := unchanged()
	r.kernel = make([]float32, len(r.kernel))
	return r
}

func makeResampler(from, to int) resampler {
	// With the cutoff at half the rate, the kernel of phase 0 changes nothing, so
	// there is no seam between copying and filtering.
	cutoff, scale := 1.0, max(float64(from)/float64(to), 1)
	if from != to {
		cutoff = 0.92 / scale
	}
	r := resampler{reach: 2 * int(math.Ceil(kernelReach*scale/2)), phases: int(math.Ceil(kernelPhases / scale))}
	r.nominal = uint64(math.Round(float64(from) / float64(to) * one))
	r.step, r.kernel = r.nominal, make([]float32, 2*r.reach)
	for phase := range r.phases + 1 {
		for tap := range r.kernel {
			x := float64(tap-r.reach+1) - float64(phase)/float64(r.phases)
			window := besselI0(kaiserBeta*math.Sqrt(max(1-x*x/float64(r.reach*r.reach), 0))) / besselI0(kaiserBeta)
			sinc := cutoff
			if x != 0 {
				sinc = math.Sin(math.Pi*cutoff*x) / (math.Pi * x)
			}
			r.table = append(r.table, float32(sinc*window))
		}
	}
	return r
}

func besselI0(x float64) float64 {
	sum, term := 1.0, 1.0
	for k := 1.0; term > sum*1e-10; k++ {
		term *= x * x / (4 * k * k)
		sum += term
	}
	return sum
}

// setSpeed makes the next n samples read the tape faster than nominal by this share.
func (r *resampler) setSpeed(faster float64, n int) {
	r.step = uint64(int64(r.nominal) + int64(faster*float64(r.nominal)))
	if r.step == one {
		const landing = one / 5000 // 200 ppm
		r.step = uint64(one - min(max(int64(int32(r.fraction))/int64(n), -landing), landing))
	}
}

// need returns how many samples from the head on are read to make n.
func (r *resampler) need(n int) int {
	return int((uint64(r.fraction)+uint64(n)*r.step)>>32) + r.reach + 1
}

// read fills out with interleaved samples, and moves the head past them.
func (r *resampler) read(t *tape, out []float32) {
	stride := len(t.channels)
	if r.step == one && r.fraction+1<<12 < 1<<13 { // within a millionth of a sample
		t.head, r.fraction = t.head+int(r.fraction>>31), 0
		for c, x := range t.channels {
			for i, v := range x[t.head : t.head+len(out)/stride] {
				out[i*stride+c] = v
			}
		}
		t.head += len(out) / stride
		return
	}
	kernel, taps := r.kernel, len(r.kernel)
	for ; len(out) > 0; out = out[stride:] {
		phase := uint64(r.fraction) * uint64(r.phases)
		below := r.table[int(phase>>32)*taps:]
		below, above, weight := below[:len(kernel)], below[taps:][:len(kernel)], float32(uint32(phase))/one
		for i := range kernel {
			kernel[i] = below[i] + weight*(above[i]-below[i])
		}
		for c, x := range t.channels {
			out[c] = dot(kernel, x[t.head-r.reach+1:])
		}
		next := uint64(r.fraction) + r.step
		t.head, r.fraction = t.head+int(next>>32), uint32(next)
	}
}

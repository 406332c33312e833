package audio

import (
	"math"
	"time"
)

const (
	// The pitch periods looked for are those of 400 down to 67 Hz. A higher
	// pitch has a multiple of its period among them.
	minPeriod, maxPeriod = 2500 * time.Microsecond, 15 * time.Millisecond
	// matchLength is how much sound is compared.
	matchLength = 10 * time.Millisecond
)

// matcher finds where a piece of sound is most nearly repeated.
type matcher struct {
	stride int // of the rough search, which runs at about 8 kHz
	rough  []float32
}

func newMatcher(rate int) matcher { return matcher{stride: max(rate/8000, 1)} }

// match returns the lag, from low to high, at which x is most like the n samples
// at at, and how alike they are there, from -1 to 1.
func (m *matcher) match(x []float32, at, n, low, high int) (lag int, likeness float32) {
	if s := m.stride; s > 1 && high-low > 4*s && n > 4*s {
		first, last := min(low, 0)/s, (max(high, 0)+n)/s
		m.rough = resize(m.rough, last-first)
		for i := range m.rough {
			var sum float32
			for _, v := range x[at+(first+i)*s:][:s] {
				sum += v
			}
			m.rough[i] = sum
		}
		lag, _ = bestLag(m.rough, -first, n/s, low/s, high/s)
		low, high = max(low, (lag-1)*s), min(high, (lag+1)*s)
	}
	return bestLag(x, at, n, low, high)
}

func bestLag(x []float32, at, n, low, high int) (lag int, likeness float32) {
	const tiny = 1e-12 // keeps silence from dividing by zero
	piece := x[at : at+n]
	own, other := float64(dot(piece, piece)), float64(dot(x[at+low:][:n], x[at+low:]))
	lag, likeness = low, -1
	for l := low; ; l++ {
		if c := dot(piece, x[at+l:]) / float32(math.Sqrt(own*max(other, own*1e-4)+tiny)); c > likeness {
			lag, likeness = l, c
		}
		if l == high {
			return lag, likeness
		}
		in, out := float64(x[at+l+n]), float64(x[at+l])
		other += in*in - out*out
	}
}

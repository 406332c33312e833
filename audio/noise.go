package audio

import (
	"math"
	"math/rand/v2"
)

const (
	// maxBackground is the most power, -40 dB, that is taken for noise and not for sound.
	maxBackground = 1e-4
	// silent is a power, -50 dB, that counts as a pause whatever the noise.
	silent = 1e-5
	// inaudible is -80 dB.
	inaudible = 1e-8

	maxOrder, measuredOrder = 16, 4
)

// noise makes comfort noise like a stream's background, or as its sender describes it.
type noise struct {
	quietest float32 // the power of the quietest recent sound
	loudest  float32
	gain     float32 // of the white noise that goes into the filter
	order    int
	// reflection holds the coefficients of an all-pole lattice filter, and state its memory.
	reflection [maxOrder]float32
	state      [maxOrder + 1]float32
	random     rand.PCG
}

func newNoise() noise { return noise{quietest: 1} }

// hasBackground reports whether the quietest sound is noise, and not a quiet programme.
func (n *noise) hasBackground() bool {
	return n.quietest < silent || n.quietest < min(maxBackground, n.loudest/30)
}

// isPause reports whether sound of this power is no more than the background.
func (n *noise) isPause(power float32) bool {
	return power < silent || n.hasBackground() && power < 3*n.quietest
}

// observe takes about 10 ms of sound for the background if it is the quietest
// lately. seconds have passed since the last.
func (n *noise) observe(x []float32, power, seconds float32) {
	const rise = 0.5 // a second, about 2 dB
	n.loudest = max(n.loudest/(1+rise*seconds), power)
	if n.quietest = min(max(n.quietest, 1e-9)*(1+rise*seconds), 1); power > n.quietest {
		return
	}
	if n.quietest = power; !n.hasBackground() || power < 1e-10 {
		n.gain = 0
		return
	}
	// Levinson and Durbin's recursion.
	var r, a [measuredOrder + 1]float32
	for lag := range r {
		r[lag] = dot(x[lag:], x)
	}
	residue := r[0] * 1.001 // a little white noise keeps the filter stable
	a[0], n.order = 1, measuredOrder
	for m := 1; m <= measuredOrder; m++ {
		var k float32
		for j := range m {
			k -= a[j] * r[m-j] / residue
		}
		for j, before := 1, a; j <= m; j++ {
			a[j] += k * before[m-j]
		}
		n.reflection[m-1], residue = k, residue*(1-k*k)
	}
	n.setPower(power)
}

// describe takes the level and the spectrum from a payload of RFC 3389.
func (n *noise) describe(payload []byte) {
	const loudest = 20 // dB below full scale, whatever a sender asks for
	n.order = min(len(payload)-1, maxOrder)
	for i := range n.order {
		n.reflection[i] = 258 * (float32(min(payload[i+1], 254)) - 127) / 32768
	}
	n.setPower(float32(math.Pow(10, -float64(max(payload[0]&0x7f, loudest))/10)))
}

func (n *noise) setPower(power float32) {
	for _, k := range n.reflection[:n.order] {
		power *= 1 - k*k
	}
	clear(n.state[:])
	n.gain = float32(math.Sqrt(3 * float64(power))) // uniform noise has a power of a third
}

func (n *noise) next() float32 {
	v := n.gain * float32(int32(n.random.Uint64())) / (1 << 31)
	for i := n.order - 1; i >= 0; i-- {
		v -= n.reflection[i] * n.state[i]
		n.state[i+1] = n.state[i] + n.reflection[i]*v
	}
	n.state[0] = v
	return v
}

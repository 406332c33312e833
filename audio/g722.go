package audio

import "fmt"

// This file decodes ITU-T G.722 at 64 kbit/s. Names in capitals are the blocks of its section 6.

// g722Format is what G.722 decodes to. Its RTP clock runs at half that rate (RFC 3551, 4.5.2).
var g722Format = Format{16000, 1}

// The outputs of the inverse quantisers, by code. The low band's predictor sees only four of its six bits.
var (
	g722Low6 = [64]int{
		-136, -136, -136, -136, -24808, -21904, -19008, -16704, -14984, -13512, -12280, -11192, -10232, -9360, -8576, -7856,
		-7192, -6576, -6000, -5456, -4944, -4464, -4008, -3576, -3168, -2776, -2400, -2032, -1688, -1360, -1040, -728,
		24808, 21904, 19008, 16704, 14984, 13512, 12280, 11192, 10232, 9360, 8576, 7856, 7192, 6576, 6000, 5456,
		4944, 4464, 4008, 3576, 3168, 2776, 2400, 2032, 1688, 1360, 1040, 728, 432, 136, -432, -136,
	}
	g722Low4 = [16]int{0, -20456, -12896, -8968, -6288, -4240, -2584, -1200, 20456, 12896, 8968, 6288, 4240, 2584, 1200, 0}
	g722High = [4]int{-7408, -1616, 7408, 1616}
)

// How each code moves the logarithm of the step size, and the table that undoes the logarithm.
var (
	g722LowGrowth  = [16]int{-60, 3042, 1198, 538, 334, 172, 58, -30, 3042, 1198, 538, 334, 172, 58, -30, -60}
	g722HighGrowth = [4]int{798, -214, 798, -214}
	g722Antilog    = [32]int{
		2048, 2093, 2139, 2186, 2233, 2282, 2332, 2383, 2435, 2489, 2543, 2599, 2656, 2714, 2774, 2834,
		2896, 2960, 3025, 3091, 3158, 3228, 3298, 3371, 3444, 3520, 3597, 3676, 3756, 3838, 3922, 4008,
	}
)

// g722Mirror is every other tap of the quadrature mirror filter. The rest are the same, backwards.
var g722Mirror = [12]int{3, -11, 12, 32, -210, 951, 3876, -805, 362, -156, 53, -11}

// subBand is the adaptive quantiser and predictor of one half of the spectrum. Histories have the newest first.
type subBand struct {
	step, logStep        int
	estimate, zeroPart   int
	poles, whole, partly [2]int // coefficients, and the signal as reconstructed with and without them
	zeros, differences   [6]int
}

func clip(v, limit int) int { return min(max(v, -limit), limit-1) }

// agreeing returns v if a and b have the same sign, and otherwise -v.
func agreeing(a, b, v int) int {
	if (a < 0) == (b < 0) {
		return v
	}
	return -v
}

// scale adapts the step size (LOGSCL and SCALEL, or LOGSCH and SCALEH).
func (b *subBand) scale(growth, most, shift int) {
	b.logStep = min(max(b.logStep*127>>7+growth, 0), most)
	b.step = g722Antilog[b.logStep>>6&31] << (b.logStep >> 11) >> shift << 2
}

// predict adapts the predictor to a quantised difference, and estimates the next sample.
func (b *subBand) predict(d int) {
	const word = 1 << 15
	whole, partly := clip(b.estimate+d, word), clip(b.zeroPart+d, word) // RECONS, PARREC

	pull := min(agreeing(partly, b.partly[0], -clip(4*b.poles[0], word)), word-1) // UPPOL2
	b.poles[1] = min(max(pull>>7+agreeing(partly, b.partly[1], 128)+b.poles[1]*127>>7, -12288), 12288)
	stable := 15360 - b.poles[1] // UPPOL1
	b.poles[0] = min(max(agreeing(partly, b.partly[0], 192)+b.poles[0]*255>>8, -stable), stable)
	for i, old := range b.differences { // UPZERO
		if b.zeros[i] = b.zeros[i] * 255 >> 8; d != 0 {
			b.zeros[i] = clip(b.zeros[i]+agreeing(d, old, 128), word)
		}
	}

	copy(b.differences[1:], b.differences[:])
	b.differences[0], b.whole, b.partly = d, [2]int{whole, b.whole[0]}, [2]int{partly, b.partly[0]}
	filter := func(coefficients, history []int) (sum int) { // FILTEZ, FILTEP
		for i, c := range coefficients {
			sum += c * clip(2*history[i], word) >> 15
		}
		return clip(sum, word)
	}
	b.zeroPart = filter(b.zeros[:], b.differences[:])
	b.estimate = clip(b.zeroPart+filter(b.poles[:], b.whole[:]), word)
}

type g722 struct {
	low, high        subBand
	sums, remainders [len(g722Mirror)]int // of the two bands, newest first
	out              []float32
}

func newG722(f Format) (Decoder, error) {
	if f != g722Format {
		return nil, fmt.Errorf("G.722 decodes to 1 channel at 16000 Hz, and not %d at %d Hz", f.Channels, f.Rate)
	}
	return (&g722{low: subBand{step: 32}, high: subBand{step: 8}}).decode, nil
}

func (g *g722) decode(payload []byte) ([]float32, error) {
	g.out = g.out[:0]
	for _, code := range payload {
		lowCode, highCode := code&63, code>>6
		low := clip(g.low.estimate+g.low.step*g722Low6[lowCode]>>15, 1<<14)
		g.low.predict(g.low.step * g722Low4[lowCode>>2] >> 15)
		g.low.scale(g722LowGrowth[lowCode>>2], 18432, 8)

		difference := g.high.step * g722High[highCode] >> 15
		high := clip(g.high.estimate+difference, 1<<14)
		g.high.predict(difference)
		g.high.scale(g722HighGrowth[highCode], 22528, 10)

		copy(g.sums[1:], g.sums[:])
		copy(g.remainders[1:], g.remainders[:])
		g.sums[0], g.remainders[0] = low+high, low-high
		var first, second int
		for i, tap := range g722Mirror {
			first += tap * g.remainders[i]
			second += tap * g.sums[len(g.sums)-1-i]
		}
		g.out = append(g.out, float32(clip(first>>11, 1<<15))/(1<<15), float32(clip(second>>11, 1<<15))/(1<<15))
	}
	return g.out, nil
}

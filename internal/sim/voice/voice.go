// Package voice makes sound like speech, for tests and benchmarks: syllables of a
// consonant and a vowel, with a pitch that moves, in phrases with pauses between.
package voice

import (
	"math"
	"math/rand/v2"
	"time"
)

// vowels holds the first three formants of some, in hertz.
var vowels = [][3]float64{{730, 1090, 2440}, {270, 2290, 3010}, {300, 870, 2240}, {530, 1840, 2480}, {570, 840, 2410}}

// resonator is one formant.
type resonator struct{ a1, a2, y1, y2 float64 }

func (r *resonator) tune(frequency, rate float64) {
	radius := math.Exp(-math.Pi * (60 + frequency/20) / rate)
	r.a1, r.a2 = 2*radius*math.Cos(2*math.Pi*frequency/rate), -radius*radius
}

func (r *resonator) next(x float64) float64 {
	r.y1, r.y2 = (1-r.a1-r.a2)*x+r.a1*r.y1+r.a2*r.y2, r.y1
	return r.y1
}

// Speak returns mono samples at a rate of at least 8 kHz. About a fifth of them
// are pauses, which hold noise at -65 dB.
func Speak(rate int, length time.Duration, seed uint64) []float32 {
	var (
		random   = rand.New(rand.NewPCG(seed, 0))
		hertz    = float64(rate)
		total    = int(length.Seconds() * hertz)
		out      = make([]float32, 0, total+4*rate)
		formants [3]resonator
		phase    float64
	)
	between := func(low, high float64) float64 { return low + (high-low)*random.Float64() }
	add := func(seconds float64, sample func(progress float64) float64) {
		for i, n := 0.0, math.Floor(seconds*hertz); i < n; i++ {
			out = append(out, float32(sample(i/n)+0.00056*random.NormFloat64()))
		}
	}
	for len(out) < total {
		pitch := between(100, 210)
		for range 4 + random.IntN(7) {
			hiss := between(0.01, 0.05)
			add(between(0.02, 0.08), func(p float64) float64 { return hiss * math.Sin(math.Pi*p) * random.NormFloat64() })
			for i, f := range vowels[random.IntN(len(vowels))] {
				formants[i].tune(f, hertz)
			}
			from, level := pitch, between(0.06, 0.15)
			pitch *= between(0.9, 1.07)
			add(between(0.1, 0.22), func(p float64) float64 {
				phase = math.Mod(phase+(from+(pitch-from)*p)/hertz, 1)
				v := level * math.Sqrt(math.Sin(math.Pi*p)) * (2*phase - 1)
				for i := range formants {
					v = formants[i].next(v)
				}
				return v
			})
		}
		add(between(0.15, 0.55), func(float64) float64 { return 0 })
	}
	return out[:total]
}

// Package netsim imitates the delay of a network path.
package netsim

import (
	"math/rand/v2"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

// Delay is a gamma distribution of one-way delays.
type Delay struct{ Mean, Deviation time.Duration }

// The delays that Liu measured on the testbed of the 1998 thesis (2.2.1).
var (
	TestbedAudio = Delay{6900 * time.Microsecond, 3600 * time.Microsecond}
	TestbedVideo = Delay{69 * time.Millisecond, 10700 * time.Microsecond}
)

// Sampler returns a function that draws delays; the same seed gives the same ones.
func (d Delay) Sampler(seed uint64) func() time.Duration {
	if d.Deviation == 0 {
		return func() time.Duration { return d.Mean }
	}
	mean, sd := float64(d.Mean), float64(d.Deviation)
	gamma := distuv.Gamma{Alpha: mean * mean / (sd * sd), Beta: mean / (sd * sd), Src: rand.NewPCG(seed, 0)}
	return func() time.Duration { return time.Duration(gamma.Rand()) }
}

package clocksync

import "math"

// vector holds a number for each of the offset, the drift and the path's delay.
type vector [3]float64

func (v vector) dot(w vector) float64 { return v[0]*w[0] + v[1]*w[1] + v[2]*w[2] }

func (v vector) cross(w vector) vector {
	return vector{v[1]*w[2] - v[2]*w[1], v[2]*w[0] - v[0]*w[2], v[0]*w[1] - v[1]*w[0]}
}

// equations are those of one step of Newton's method on the log likelihood.
type equations struct {
	curvature [3]vector
	slope     vector
}

func (e *equations) add(along vector, slope, curvature float64) {
	for i, a := range along {
		e.slope[i] += a * slope
		for j, b := range along {
			e.curvature[i][j] += a * b * curvature
		}
	}
}

// observe adds the samples of one direction, as the estimate x explains them.
//
// The stream flows only one way, and a message that comes on the heels of one of its packets was queued
// behind it. Such a sample says only that the message's own delay was no longer. To take it at its
// word would make the path look uneven, and put half of the queueing into the offset.
func (e *equations) observe(samples []sample, sign float64, x vector, now, scale float64) {
	heels, free := min(scale/5, 1.5e-3), 0.0
	for _, s := range samples {
		if s.gap > heels {
			free++
		}
	}
	// In a dense stream nearly all are queued, and then some must be believed.
	n := float64(len(samples))
	queued := max(max(n/8, 1)-free, 0) / max(n-free, 1)
	for _, s := range samples {
		along := vector{sign, sign * (s.at - now), 1}
		transit, weight := s.transit, 1.0
		if s.gap <= heels { // the longest that would have looked the same
			transit, weight = transit+(heels-s.gap)*(1-queued), queued
		}
		early := math.Exp(min((along.dot(x)-transit)/scale, 5))
		e.add(along, (weight-early)/scale, max(early, weight/4)/(scale*scale))
	}
}

// assume adds what was believed beforehand.
func (e *equations) assume(along, x vector, b belief) {
	weight := 1 / (b.doubt * b.doubt)
	e.add(along, (b.value-along.dot(x))*weight, weight)
}

// solve returns the step to the best estimate, and that estimate's variances.
func (e *equations) solve() (step, variance vector) {
	m := e.curvature
	determinant := m[0].dot(m[1].cross(m[2]))
	for i := range m {
		row := m[(i+1)%3].cross(m[(i+2)%3])
		step[i], variance[i] = row.dot(e.slope)/determinant, row[i]/determinant
	}
	return step, variance
}

package diagnosis

import "time"

// The score is that of the E-model (ITU-T G.107) for G.711 with concealment, whatever
// the codec is, so that it rates the path and compares between streams.
const (
	bestRating = 93.2
	// robustness is the codec's to loss, Bpl (ITU-T G.113).
	robustness = 25.1
	// unseenDelay stands for the fastest path and the devices, which one end cannot measure.
	unseenDelay = 70 * ms
)

// lossPoints is the rating that is lost with a share of the packets.
func lossPoints(share, burstRatio float64) float64 {
	percent := 100 * min(share, 1)
	// The model was fitted to ratios of up to 2.
	return 95 * percent / (percent/min(burstRatio, 2) + robustness)
}

// delayPoints is the rating that is lost to a delay, by Cole and Rosenbluth's fit.
func delayPoints(delay time.Duration) float64 {
	d := float64(delay+unseenDelay) / float64(ms)
	return min(0.024*d+0.11*max(d-177.3, 0), bestRating)
}

// opinion turns the points lost into a mean opinion score, from 1 to 4.4.
func opinion(points float64) float64 {
	r := max(bestRating-points, 0)
	return max(1+0.035*r+7e-6*r*(r-60)*(100-r), 1)
}

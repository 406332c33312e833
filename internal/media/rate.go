package media

import "math"

// CommonRate returns the usual clock rate that is within 3% of a measured one, or 0. Some cameras count microseconds.
func CommonRate(measured float64) int {
	for _, rate := range []int{8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, VideoClockRate, 88200, 96000, 192000, 1e6} {
		if math.Abs(measured/float64(rate)-1) < 0.03 && (rate != VideoClockRate || math.Abs(measured/88200-1) > 0.003) {
			return rate
		}
	}
	return 0
}

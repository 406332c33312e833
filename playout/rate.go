package playout

import (
	"math"
	"time"
)

const videoRate = 90000

// staticFormat returns what RFC 3551 fixes for a payload type, or a rate of 0.
func staticFormat(payloadType uint8) (rate int, kind Kind) {
	switch payloadType {
	case 0, 3, 4, 5, 7, 8, 9, 12, 13, 15, 18:
		return 8000, Audio
	case 6:
		return 16000, Audio
	case 10, 11:
		return 44100, Audio
	case 16:
		return 11025, Audio
	case 17:
		return 22050, Audio
	case 14, 33: // MPEG audio and transport streams have no frames that span packets
		return videoRate, Audio
	case 25, 26, 28, 31, 32, 34:
		return videoRate, Video
	}
	return 0, Auto
}

var usualRates = [...]int{8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, videoRate, 96000, 192000}

// rateMeter finds the clock rate of a stream from how fast its timestamps
// advance. Jitter can mislead a short measurement, so it repeats it each time
// that the span doubles.
type rateMeter struct {
	start, span time.Duration
	ticks       int64
}

const (
	firstRateSpan = time.Second
	lastRateSpan  = 32 * time.Second
)

// add takes the timestamp step to the newest packet. It returns a rate when it
// has a new measurement, and otherwise 0.
func (m *rateMeter) add(now time.Duration, step int32) int {
	m.ticks += int64(step)
	elapsed := now - m.start
	if elapsed < max(m.span, firstRateSpan) || m.span > lastRateSpan {
		return 0
	}
	m.span = 2 * elapsed
	measured := float64(m.ticks) / elapsed.Seconds()
	best, bestErr := 0, math.Inf(1)
	for _, rate := range usualRates {
		err := math.Abs(math.Log(measured / float64(rate)))
		if rate == videoRate || rate == 48000 {
			err /= 3 // far more common than their close neighbours
		}
		if err < bestErr {
			best, bestErr = rate, err
		}
	}
	if bestErr > 0.25 { // a stall or a jump spoiled it
		*m = rateMeter{start: now}
		return 0
	}
	return best
}

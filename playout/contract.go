package playout

import (
	"cmp"
	"fmt"
	"math"
	"time"
)

// Contract is the quality that the playback clock aims for, at the least delay.
type Contract struct {
	// MaxError (E_max) is how late a frame may be and still be played.
	// The default is 2 ms, or 2.5 times MaxJitter if that is more.
	MaxError time.Duration
	// MaxJitter (the square root of J_max) is the standard deviation allowed in
	// that lateness. It can be at most half of MaxError. The default is 0.4 of it.
	MaxJitter time.Duration
	// MaxLoss (L_max) is the share of frames that may be discarded for being
	// late, from 0.0001 to 0.5. The default is 0.01.
	MaxLoss float64
}

// Counters holds one number for each of the three regions in which a frame can
// arrive.
type Counters struct {
	Wait    int // before its time
	NonWait int // late by less than Contract.MaxError
	Discard int // later than that
}

func (c Counters) total() int { return c.Wait + c.NonWait + c.Discard }

// Resolve returns the contract with its defaults filled in, or the reason why
// no clock could keep it.
func (c Contract) Resolve() (Contract, error) {
	c.MaxError = cmp.Or(c.MaxError, max(2*time.Millisecond, c.MaxJitter*5/2))
	c.MaxJitter = cmp.Or(c.MaxJitter, c.MaxError*2/5)
	c.MaxLoss = cmp.Or(c.MaxLoss, 0.01)
	switch {
	case c.MaxJitter < 0 && c.MaxError > 0:
		return c, fmt.Errorf("max jitter %v is negative", c.MaxJitter)
	case c.MaxError < time.Microsecond || c.MaxError > time.Minute:
		return c, fmt.Errorf("max error %v is not between 1µs and 1m", c.MaxError)
	case c.MaxJitter > c.MaxError/2:
		return c, fmt.Errorf("max jitter %v is more than half of max error %v; lower the one or raise the other", c.MaxJitter, c.MaxError)
	case !(c.MaxLoss >= 0.0001 && c.MaxLoss <= 0.5): // also catches NaN
		return c, fmt.Errorf("max loss %.4g%% is not between 0.01%% and 50%%", 100*c.MaxLoss)
	}
	return c, nil
}

// window is the number of frames W that one decision of the clock rests on
// (equation 2.1.10): enough to be 99% sure that a clock which really discards
// half of MaxLoss is seen to be within it.
func (c Contract) window() float64 {
	const confidence = 0.99
	z := math.Sqrt2 * math.Erfinv(2*confidence-1) // the paper's erf is the normal integral
	p := c.MaxLoss / 2
	return math.Ceil(z * z * p * (1 - p) / ((c.MaxLoss - p) * (c.MaxLoss - p)))
}

// waitShare is P_w, the share of frames that must wait for the jitter to stay
// within the contract even if all the others are a full MaxError late (2.1.3).
func (c Contract) waitShare() float64 {
	return (1 + math.Sqrt(1-4*c.relativeVariance())) / 2
}

// relativeVariance is J_max over E_max squared.
func (c Contract) relativeVariance() float64 {
	r := float64(c.MaxJitter) / float64(c.MaxError)
	return r * r
}

// thresholds returns the count at which each counter is full, in a window of w frames.
func (c Contract) thresholds(w float64) Counters {
	// The share that may come late if lateness is spread evenly (2.1.6). A loose
	// MaxJitter leaves that equation without a root, and then all that need not
	// wait may.
	nonWaitShare := 1 - c.waitShare()
	if d := 1 - 9*c.relativeVariance(); d >= 0 {
		nonWaitShare = 2.0 / 3 * (1 - math.Sqrt(d))
	}
	// The epsilon keeps a product that is whole on paper from rounding down.
	count := func(share float64) int { return max(1, int(share*w+1e-9)) }
	return Counters{
		Wait:    count(c.waitShare()), // 2.1.4
		NonWait: count(nonWaitShare),
		Discard: count(c.MaxLoss), // 2.1.7
	}
}

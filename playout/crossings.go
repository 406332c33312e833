package playout

import (
	"math/bits"
	"time"
)

// Levels of delay are a step apart up to 16 steps, and then 8 to each doubling,
// which reaches past 4 s.
const (
	levelShift = 19 // a step is 2^19 ns, about half a millisecond
	levels     = 88
)

// level returns the index of the lowest level above d.
func level(d time.Duration) int {
	steps := uint64(max(d, 0)) >> levelShift
	scale := max(bits.Len64(steps)-4, 0)
	return min(8*scale+int(steps>>scale), levels-1)
}

// height returns the delay of a level.
func height(level int) time.Duration {
	scale := max(level/8-1, 0)
	return time.Duration(level-8*scale+1) << (scale + levelShift)
}

// crossings counts how often the delay has lately risen through each level.
// Under plain jitter that is how many frames were above the level. A stall is
// different: it holds up many frames, but it rises only once, and only once
// would playout at that level have been interrupted.
type crossings struct {
	// change holds the count at each level less the count at the level below.
	change [levels]float32
	top    int     // the changes above this level are all 0
	frames float32 // that the counts cover
	fresh  float32 // frames since the counts were last aged
}

// add counts a frame that took the delay from one value to another.
func (c *crossings) add(from, to time.Duration) {
	c.fresh++
	if to > from {
		c.rise(level(from), level(to), 1)
	}
}

// lose counts a frame with this delay that came after later ones had left. It is
// lost whatever its neighbours did, so it counts at every level, and for a little
// more, to keep such losses within the contract.
func (c *crossings) lose(delay time.Duration) {
	c.fresh++
	c.rise(0, level(delay), 1.5)
}

func (c *crossings) rise(from, to int, weight float32) {
	c.change[from] += weight
	c.change[to] -= weight
	c.top = max(c.top, to)
}

const (
	// Each millisecond of margin must earn its delay, at a price in units of the contract's allowance.
	// Those up to cheapMargin go unnoticed, and those beyond fairMargin make it hard to talk.
	cheapMargin, fairMargin = 50 * time.Millisecond, 100 * time.Millisecond
	fairPrice, dearPrice    = 2, 10
	// Levels near their price are left as they are, or the margin would swing with chance.
	reluctance = 1.25
	// jitterReach is the lateness beyond which a frame counts as a stall, and no more as jitter, unless MaxError is more.
	jitterReach = 5 * time.Millisecond
)

// age returns how many times each level is crossed for each frame, and lets the counts fade.
func (c *crossings) age(remembered float32) (rates [levels]float32) {
	const evidence = 200 // frames assumed at first, so that one early stall is not the norm
	c.frames += c.fresh
	each, keep := 1/max(c.frames, evidence), 1/(1+c.fresh/remembered)
	c.frames, c.fresh = c.frames*keep, 0
	var count float32
	for i := range c.top + 1 {
		count += c.change[i]
		rates[i] = max(count, 0) * each
		if c.change[i] *= keep; max(c.change[i], -c.change[i]) < 1e-6 {
			c.change[i] = 0 // before it becomes a denormal, which is slow
		}
	}
	rates[c.top] = 0
	for c.top > 0 && c.change[c.top] == 0 {
		c.top--
	}
	return rates
}

// margin returns the level at which more delay stops paying for itself, and ages the counts.
//
// At any margin, the frames that come later use up a share of MaxLoss, and their
// lateness a share of the variance that MaxJitter allows. More margin pays while the two
// shares together are above its price, so they stay within the contract.
func (c *crossings) margin(contract Contract, t *temper, current time.Duration) time.Duration {
	rates := c.age(t.memory / float32(contract.MaxLoss))
	reach, perLoss, perVariance := max(contract.MaxError, jitterReach), float32(1/contract.MaxLoss), 1/square(contract.MaxJitter)
	var gain, bestGain float32
	best := height(0)
	for i := range c.top {
		low, high := height(i), height(i+1)
		// The mean square of the lateness is the integral of 2x times the share that is later than x.
		var variance, covered float32
		j := i
		for ; j < c.top && height(j) < low+reach; j++ {
			next := square(min(height(j+1)-low, reach))
			variance, covered = variance+rates[j]*(next-covered), next
		}
		price := float32(dearPrice)
		if low < cheapMargin {
			price = t.cheapPrice
		} else if low < fairMargin {
			price = fairPrice
		}
		if low >= current {
			price *= reluctance
		} else {
			price /= reluctance
		}
		used := rateAt(&rates, low+contract.MaxError)*perLoss + variance*perVariance
		if gain += (used - price) * float32(high-low); gain > bestGain {
			best, bestGain = high, gain
		}
	}
	return best
}

// rateAt interpolates between the levels on either side of a delay.
func rateAt(rates *[levels]float32, d time.Duration) float32 {
	above := max(level(d), 1)
	low, high := height(above-1), height(above)
	return rates[above-1] + (rates[above]-rates[above-1])*min(float32(d-low)/float32(high-low), 1)
}

func square(d time.Duration) float32 { return float32(d) * float32(d) }

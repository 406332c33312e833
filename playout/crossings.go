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

// Each millisecond of margin must earn its delay, by preventing interruptions
// at a rate of at least these shares of MaxLoss. The first few tens go
// unnoticed, so they need earn less.
const (
	cheapMargin           = 50 * time.Millisecond
	cheapPrice, dearPrice = 0.2, 1
	// Levels near their price are left as they are, or the margin would swing with chance.
	reluctance = 1.25
)

// margin returns the level at which more delay stops paying for itself, and
// ages the counts.
func (c *crossings) margin(maxLoss float32, current time.Duration) time.Duration {
	const (
		memory   = 15  // frames remembered, in units of 1/maxLoss
		evidence = 200 // frames assumed at first, so that one early stall is not the norm
	)
	c.frames += c.fresh
	allowed := maxLoss * max(c.frames, evidence)
	keep := 1 / (1 + c.fresh*maxLoss/memory)
	c.frames, c.fresh = c.frames*keep, 0

	var count, gain, bestGain float32
	best, high := height(0), height(0)
	for i := range c.top + 1 {
		count += c.change[i]
		if c.change[i] *= keep; max(c.change[i], -c.change[i]) < 1e-6 {
			c.change[i] = 0 // before it becomes a denormal, which is slow
		}
		low := high
		high = height(i + 1)
		price := float32(dearPrice)
		if low < cheapMargin {
			price = cheapPrice
		}
		if low >= current {
			price *= reluctance
		} else {
			price /= reluctance
		}
		if gain += (count - price*allowed) * float32(high-low); gain > bestGain {
			best, bestGain = high, gain
		}
	}
	for c.top > 0 && c.change[c.top] == 0 {
		c.top--
	}
	return best
}

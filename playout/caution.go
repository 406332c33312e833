package playout

import "time"

// caution learns the wait counter's threshold, which is how long the path must be good before the
// clock catches up. Where stalls recur, each fall of the clock costs a gap at the next one.
type caution struct {
	window  int           // the frames that the threshold is for
	fell    bool          // the clock has caught up since the last stall
	stalled time.Duration // when that stall was
}

const (
	// stallHeight is the least by which a stall exceeds the margin.
	stallHeight = 30 * time.Millisecond
	// Stalls recur if they are less than recurrence apart.
	recurrence = 5 * time.Second
	// The window grows by regret for each fall that was in vain, and shrinks by relief after a quiet one.
	regret, relief = 1.6, 8
)

// stall notes a stall that found the clock too far ahead. The contract would allow its gap once in each period.
func (c *caution) stall(now, period time.Duration, t *temper) {
	if c.fell && now-c.stalled < min(recurrence, period) {
		c.window = min(int(float64(c.window)*regret), t.mostWindow)
	}
	c.fell, c.stalled = false, now
}

// calm notes a window with no stall.
func (c *caution) calm(now time.Duration, t *temper) {
	if now-c.stalled > recurrence {
		c.window = max(c.window/relief, t.leastWindow)
	}
}

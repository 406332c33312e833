package playout

import "time"

// clock is the playback clock of one stream. Its times count from the buffer's
// first packet. A frame's transit is its arrival less its media time: the
// network delay, plus a constant that nobody knows.
type clock struct {
	policy   pbc1998
	maxDelay time.Duration
	running  bool
	// offset is the transit that arrives just in time. A frame's wait boundary
	// is its media time plus the offset.
	offset  time.Duration
	fastest recentMin
	moves   int
}

// observe takes in a whole frame. The first one sets the clock.
func (c *clock) observe(now, transit time.Duration) {
	if !c.running {
		c.running, c.offset = true, transit
		c.fastest = recentMin{since: now, current: transit, previous: transit}
	}
	c.fastest.add(now, transit)
	// No frame could be on time for a clock ahead of the fastest one.
	floor := c.fastest.value()
	offset := min(max(c.offset+c.policy.observe(transit-c.offset), floor), floor+c.maxDelay)
	if offset != c.offset {
		c.offset = offset
		c.moves++
	}
}

// recentMin is the least value of the last one to two periods.
type recentMin struct {
	since             time.Duration
	current, previous time.Duration
}

const recentPeriod = 5 * time.Second

func (m *recentMin) add(now, v time.Duration) {
	if now-m.since >= recentPeriod {
		*m = recentMin{since: now, current: v, previous: m.current}
	}
	m.current = min(m.current, v)
}

func (m *recentMin) value() time.Duration { return min(m.current, m.previous) }

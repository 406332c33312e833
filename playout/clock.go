package playout

import "time"

// sample is a whole frame as the clock sees it. Its times count from the
// buffer's first packet.
type sample struct {
	arrival time.Duration
	// transit is arrival less media time: the network delay, plus a constant
	// that nobody knows.
	transit time.Duration
	// passed is set when later frames have already left.
	passed bool
	// overtaken is set when later frames have already arrived.
	overtaken bool
	// awaited is set for sound that could still be played, by making all after it wait.
	awaited bool
	// silence is the length of the pause in the sound before it.
	silence time.Duration
	// length is the usual length of a frame.
	length time.Duration
	// talkspurt is set for sound that the sender marks as the start of one.
	talkspurt bool
	// lasting is set by the policy if faster frames are a thing of the past.
	lasting bool
}

// policy moves a playback clock, which it knows by its offset: the transit that
// arrives just in time. A frame's wait boundary is its media time plus the offset.
type policy interface {
	// start returns the offset that the first frame sets.
	start(s *sample) time.Duration
	// arrive returns the offset after a frame, and whether the clock waited for it.
	arrive(offset time.Duration, s *sample) (_ time.Duration, waited bool)
	// leave returns the offset after a frame of the given length has left.
	leave(offset, length time.Duration) time.Duration
	// recovered notes a lost frame that could have been played with this transit.
	recovered(transit time.Duration)
	counters() *tally
	// configure takes up a contract, and keeps what has been learnt of the path.
	configure(cfg Config)
}

// tally is the three counters.
type tally struct {
	maxError    time.Duration
	count, full Counters
}

// add counts a frame that arrived the given time after its wait boundary. When
// that fills a counter, it returns them all and resets them.
func (t *tally) add(late time.Duration) (_ Counters, filled bool) {
	switch {
	case late < 0:
		t.count.Wait++
	case late < t.maxError:
		t.count.NonWait++
	default:
		t.count.Discard++
	}
	c := t.count
	if c.Wait < t.full.Wait && c.NonWait < t.full.NonWait && c.Discard < t.full.Discard {
		return c, false
	}
	t.count = Counters{}
	return c, true
}

func (t *tally) counters() *tally { return t }

// clock is the playback clock of one stream.
type clock struct {
	policy             policy
	minDelay, maxDelay time.Duration
	repairDelay        time.Duration // that the path's repairs need
	maxError           time.Duration
	audit              audit
	running            bool
	offset             time.Duration
	fastest            recentMin
	moves              int
}

func newClock(cfg Config) clock {
	c := clock{policy: &pbc{}, audit: audit{verdict: Met}}
	if cfg.Policy == PBC1998 {
		c.policy = &pbc1998{}
	}
	c.configure(cfg)
	return c
}

func (c *clock) configure(cfg Config) {
	c.minDelay, c.maxDelay, c.maxError, c.audit.maxLoss = cfg.MinDelay, cfg.MaxDelay, cfg.MaxError, cfg.MaxLoss
	c.policy.configure(cfg)
}

// arrive takes in a whole frame, and reports whether the clock waited for it.
// The first one sets the clock.
func (c *clock) arrive(s *sample) (waited bool) {
	if !c.running {
		c.running, c.offset = true, min(max(c.policy.start(s), s.transit+c.minDelay), s.transit+c.maxDelay)
		c.fastest = newRecentMin(5*time.Second, s.arrival, s.transit)
	}
	c.fastest.add(s.arrival, s.transit)
	late, cost := s.transit-c.offset, 0.0
	offset, waited := c.policy.arrive(c.offset, s)
	switch {
	case s.lasting:
		c.fastest = newRecentMin(c.fastest.period, s.arrival, s.transit)
	case waited && s.length > 0:
		cost = max(float64(late)/float64(s.length), 1)
	case late >= c.maxError:
		cost = 1
	}
	c.audit.add(cost, offset > c.fastest.value()+c.maxDelay)
	c.move(offset)
	return waited && c.offset >= s.transit
}

// leave notes that a frame of the given length has left.
func (c *clock) leave(length time.Duration) {
	if c.running {
		c.move(c.policy.leave(c.offset, length))
	}
}

// cover keeps the clock far enough behind for repairs that need this delay.
func (c *clock) cover(delay time.Duration) {
	if c.repairDelay = delay; c.running {
		c.move(c.offset)
	}
}

func (c *clock) move(offset time.Duration) {
	// No frame could be on time for a clock ahead of the fastest one.
	floor := c.fastest.value()
	if offset = min(max(offset, floor+max(c.minDelay, c.repairDelay)), floor+c.maxDelay); offset != c.offset {
		c.offset = offset
		c.moves++
	}
}

// recentMin is the least value of the last one to two periods.
type recentMin struct {
	period, since     time.Duration
	current, previous time.Duration
}

func newRecentMin(period, now, v time.Duration) recentMin {
	return recentMin{period: period, since: now, current: v, previous: v}
}

func (m *recentMin) add(now, v time.Duration) {
	if now-m.since >= m.period {
		m.since, m.current, m.previous = now, v, m.current
	}
	m.current = min(m.current, v)
}

func (m *recentMin) value() time.Duration { return min(m.current, m.previous) }

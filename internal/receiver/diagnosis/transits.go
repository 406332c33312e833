package diagnosis

import "time"

const (
	// A frame that is held up by leastStall more than the jitter explains has met a stall.
	leastStall = 120 * ms
	// A delay that stays level for shiftProof after such a step is the sender's
	// pause: what a network holds back, it delivers in a rush.
	shiftProof = 400 * ms
)

// transits follows the delay of a stream.
//
// A frame's transit is its arrival less its media time, and 0 for the first. It
// differs from the delay of the path by a constant, and by the sender's drift.
type transits struct {
	timeline timeline

	rate      int    // 0 until a frame has been timed
	timestamp uint32 // the highest
	reorders  bool   // it has B-frames
	first     time.Duration
	// These are of the latest frame. Its stride is the media time since the one before.
	arrival, transit, stride time.Duration
	least                    time.Duration // of all transits
	jitter                   time.Duration // as in RFC 3550, less the stalls
	travel                   time.Duration // the sum of all rises and falls
	frames                   int

	step           step
	stalls, pauses events
}

// step is a sudden rise of the transit, which is not yet known to be a stall or a pause.
type step struct{ at, height, transit time.Duration }

// events sums up interruptions of one kind.
type events struct {
	count          int
	total, longest time.Duration
	longestEnd     time.Duration
}

func (e *events) add(s step) {
	if e.count, e.total = e.count+1, e.total+s.height; s.height > e.longest {
		e.longest, e.longestEnd = s.height, s.at
	}
}

// add takes a packet that has a clock rate. It is the newest unless another has overtaken it.
func (t *transits) add(p Packet, newest bool) {
	ticks := int32(p.Timestamp - t.timestamp)
	switch {
	case p.ClockRate != t.rate:
		if t.rate == 0 {
			t.first = p.Arrival
		}
		t.resume(p)
	case ticks == 0: // more of the same frame
	case ticks > 0 && newest:
		t.advance(p, t.span(ticks))
	case !newest: // it was overtaken
		if transit, ok := t.of(p); ok && !p.Video && t.step.height == 0 {
			t.timeline.add(p.Arrival, transit)
		}
	case p.Video && t.span(ticks) > -time.Second:
		t.reorders = true
	default: // the timestamps went back
		t.resume(p)
	}
}

func (t *transits) span(ticks int32) time.Duration {
	return time.Duration(ticks) * time.Second / time.Duration(t.rate)
}

// resume carries the transit over a break in the timestamps.
func (t *transits) resume(p Packet) {
	t.rate, t.timestamp, t.arrival = p.ClockRate, p.Timestamp, p.Arrival
}

// of returns the transit of a packet which is near the latest, without adding it.
func (t *transits) of(p Packet) (transit time.Duration, ok bool) {
	if t.rate == 0 || p.ClockRate != t.rate {
		return 0, false
	}
	stride := t.span(int32(p.Timestamp - t.timestamp))
	return t.transit + p.Arrival - t.arrival - stride, stride.Abs() < 10*time.Second
}

// advance takes the first packet of a frame that is later than any before.
func (t *transits) advance(p Packet, stride time.Duration) {
	sent, before := stride, t.stride
	if t.reorders && before > 0 { // it was sent after the B-frames that precede the last such frame
		sent = before
	}
	rise := p.Arrival - t.arrival - sent
	t.resume(p)
	t.stride = stride
	// No path is suddenly much faster than it has ever been, so the timestamps have leapt.
	if t.transit+rise < t.least-leastQueue && (stride > 3*before || sent > time.Second) && t.frames > 0 {
		return
	}
	t.transit, t.travel = t.transit+rise, t.travel+rise.Abs()
	t.least = min(t.least, t.transit)
	t.frames++
	if t.step.height > 0 && !t.settle() {
		return
	}
	if rise > leastStall+6*t.jitter {
		t.step = step{p.Arrival, rise, t.transit}
		return
	}
	t.jitter += (rise.Abs() - t.jitter) / time.Duration(min(t.frames, 64))
	t.timeline.add(p.Arrival, t.transit)
}

// settle decides what the step was, and reports false if it is too soon to tell.
func (t *transits) settle() bool {
	switch s := t.step; {
	case (t.transit - s.transit).Abs() > 30*ms+2*t.jitter:
		t.stalls.add(s)
		t.timeline.add(s.at, s.transit)
	case t.arrival-s.at >= shiftProof:
		t.pauses.add(s)
		t.transit -= s.height
	default:
		return false
	}
	t.step = step{}
	return true
}

func (t *transits) pace() (speed float64, lead time.Duration) {
	elapsed := max(t.arrival-t.first, ms)
	return float64(elapsed-t.transit) / float64(elapsed), -t.transit
}

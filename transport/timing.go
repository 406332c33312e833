package transport

import "time"

const (
	videoClockRate = 90000
	// maxTimestampStep is how far a timestamp may move, unexplained by the time
	// that has passed, and still be on the same timeline.
	maxTimestampStep = 10 * time.Second
	// Between packets that were sent one after the other, less will do: sound never goes back, pictures
	// do so only to be reordered, and neither skips much more time than has passed.
	maxSoundSkip, maxPictureSkip = 250 * time.Millisecond, time.Second
	// A new timeline that is nearer than maxJitterStep to the old still counts as jitter, as it does
	// by RFC 3550 and in other analysers. A larger step would hide all the jitter that there is.
	maxJitterStep = time.Second
)

// timing compares arrival times with timestamps.
type timing struct {
	rate int

	origin     time.Time
	last, wild reading       // the last good packet; the packet before, if it was wild
	ticks      int64         // the last good timestamp, unwrapped
	step       time.Duration // by which it moved
	decode     decodeTimes

	transit           time.Duration // of the last packet measured
	measured          bool
	jitter, maxJitter time.Duration
	variation         Variation
}

// reading is when a timestamp arrived.
type reading struct {
	at        time.Time
	timestamp uint32
	number    uint16
	valid     bool
}

func (t *timing) add(r reading, o order) {
	ticks, ok := t.unwrap(r)
	if !ok {
		return
	}
	if t.rate == videoClockRate {
		if o == reordered && t.decode.reorders() {
			return // its place in decode order has gone by
		}
		if o == inOrder {
			var deeper bool
			if ticks, deeper = t.decode.next(ticks); deeper {
				t.measured, t.jitter, t.maxJitter, t.variation = false, 0, 0, Variation{}
				return
			}
		}
	}

	transit := r.at.Sub(t.origin) - t.duration(ticks)
	if t.measured {
		t.smooth(transit - t.transit)
	}
	t.transit, t.measured = transit, true
	t.variation.Add(r.at, transit)
}

// smooth adds a change in transit time to the jitter, with a gain of 1/16 (RFC 3550 6.4.1).
func (t *timing) smooth(change time.Duration) {
	t.jitter += (change.Abs() - t.jitter) / 16
	t.maxJitter = max(t.maxJitter, t.jitter)
}

// change returns how much longer a packet took than another, by their timestamps.
func (t *timing) change(before, r reading) time.Duration {
	return r.at.Sub(before.at) - t.duration(int64(int32(r.timestamp-before.timestamp)))
}

// unwrap places a timestamp on the timeline. One wild timestamp is refused, and
// a second that agrees with it starts a new timeline.
func (t *timing) unwrap(r reading) (ticks int64, ok bool) {
	switch {
	case t.follows(t.last, r) && !t.follows(t.wild, r):
		step := int64(int32(r.timestamp - t.last.timestamp))
		t.ticks, t.step = t.ticks+step, max(t.duration(step), 0)
	case !t.last.valid || t.follows(t.wild, r):
		if step := t.change(t.last, t.wild); t.last.valid && step.Abs() < maxJitterStep {
			t.smooth(step)
			t.smooth(t.change(t.wild, r))
		}
		t.origin, t.ticks, t.measured, t.decode = r.at, 0, false, decodeTimes{}
		t.variation.Rebase()
	default:
		t.wild = r
		return 0, false
	}
	t.last, t.wild = r, reading{}
	return t.ticks, true
}

func (t *timing) follows(before, r reading) bool {
	step := t.duration(int64(int32(r.timestamp - before.timestamp)))
	least, skip := time.Duration(0), maxSoundSkip
	if t.rate == videoClockRate {
		least, skip = -maxPictureSkip, maxPictureSkip
	}
	// A packet may be long, so only a step that is unlike the last is a skip.
	if ahead := int16(r.number - before.number); ahead > 0 && step < least || ahead == 1 && step > r.at.Sub(before.at)+skip+t.step {
		return false
	}
	return before.valid && step > -maxTimestampStep && step < r.at.Sub(before.at)+maxTimestampStep
}

func (t *timing) duration(ticks int64) time.Duration {
	rate := int64(t.rate)
	return time.Duration(ticks/rate)*time.Second + time.Duration(ticks%rate)*time.Second/time.Duration(rate)
}

package diagnosis

import (
	"slices"
	"time"
)

const (
	// sliceLength is long enough for some frame to slip through jitter, but none slips through a queue.
	sliceLength = 500 * ms
	maxPeriods  = 256
)

// period sums up one slice of time, or several in a long call.
type period struct {
	from, to time.Duration
	slices   int           // in which a frame was timed
	floor    time.Duration // the least transit
	floorAt  time.Duration
	standing time.Duration // the highest of its slices' floors
	spread   time.Duration // the sum of its slices' ranges
	lost     int
}

func (p *period) merge(next period) {
	if next.slices > 0 {
		if p.slices == 0 || next.floor < p.floor {
			p.floor, p.floorAt = next.floor, next.floorAt
		}
		if p.slices == 0 || next.standing > p.standing {
			p.standing = next.standing
		}
	}
	p.to, p.slices, p.spread, p.lost = next.to, p.slices+next.slices, p.spread+next.spread, p.lost+next.lost
}

// timeline keeps a call as periods, which double in length whenever there are too many.
type timeline struct {
	periods []period
	length  time.Duration // that a period grows to
	open    period        // the current slice
}

func (t *timeline) reach(at time.Duration) {
	if t.open.slices > 0 || t.open.lost > 0 {
		if at-t.open.from < sliceLength {
			t.open.to = max(t.open.to, at)
			return
		}
		t.close()
	}
	t.open = period{from: at, to: at}
}

func (t *timeline) close() {
	if last := len(t.periods) - 1; last >= 0 && t.open.from-t.periods[last].from < t.length {
		t.periods[last].merge(t.open)
		return
	}
	if len(t.periods) == maxPeriods {
		for i := range maxPeriods / 2 {
			t.periods[i] = t.periods[2*i]
			t.periods[i].merge(t.periods[2*i+1])
		}
		t.periods, t.length = t.periods[:maxPeriods/2], 2*max(t.length, sliceLength)
	}
	t.periods = append(t.periods, t.open)
}

func (t *timeline) add(at, transit time.Duration) {
	t.reach(at)
	switch s := &t.open; {
	case s.slices == 0:
		s.slices, s.floor, s.floorAt, s.standing = 1, transit, at, transit
	case transit < s.floor:
		s.spread, s.floor, s.floorAt, s.standing = s.spread+s.floor-transit, transit, at, transit
	default:
		s.spread = max(s.spread, transit-s.floor)
	}
}

// lose counts packets as lost, or with -1 takes back the latest loss.
func (t *timeline) lose(at time.Duration, packets int) {
	if t.reach(at); t.open.lost+packets >= 0 {
		t.open.lost += packets
		return
	}
	for i, p := range slices.Backward(t.periods) {
		if p.lost > 0 {
			t.periods[i].lost--
			return
		}
	}
}

// timed returns the periods that have a transit, each with the losses since the one before.
func (t *timeline) timed() []period {
	periods, lost := make([]period, 0, len(t.periods)+1), 0
	for _, part := range [][]period{t.periods, {t.open}} {
		for _, p := range part {
			if lost += p.lost; p.slices > 0 {
				p.lost, lost = lost, 0
				periods = append(periods, p)
			}
		}
	}
	// A lone dip is a packet with a wrong timestamp. As a baseline, it would make all the rest a queue.
	for i := 1; i < len(periods)-1; i++ {
		if around := min(periods[i-1].floor, periods[i+1].floor); periods[i].floor < around-leastQueue {
			periods[i].floor = around
		}
	}
	return periods
}

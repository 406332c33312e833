package playout

import "time"

// pbc moves the playback clock when a counter fills, and the way that counter
// says, as pbc1998 does. How far comes from measurement: it aims a margin above
// the fastest recent frames. That lets it count over a far shorter window.
type pbc struct {
	tally
	maxLoss float32

	floor     recentMin // of transit
	peak      recentMin // of transit, negated
	crossings crossings
	last      time.Duration // the transit of the last frame in order
	margin    time.Duration
	falling   bool // the clock is catching up with its aim
}

const (
	pbcWindow   = 50 // frames
	floorPeriod = time.Second
	peakPeriod  = 100 * time.Millisecond
	firstMargin = 20 * time.Millisecond
	// The clock stays put while it is within slack, and a quarter of the margin,
	// behind its aim, since every move is heard.
	slack = 5 * time.Millisecond
	// catchUp is the time constant with which it closes a larger distance.
	catchUp = time.Second
)

func newPBC(c Contract) *pbc {
	return &pbc{tally: tally{maxError: c.MaxError, full: c.thresholds(pbcWindow)}, maxLoss: float32(c.MaxLoss), margin: firstMargin}
}

func (p *pbc) start(s sample) time.Duration {
	p.floor = newRecentMin(floorPeriod, s.arrival, s.transit)
	p.peak = newRecentMin(peakPeriod, s.arrival, -s.transit)
	p.last = s.transit
	return s.transit + firstMargin
}

// aim is the offset that the clock should have. It is never less than what
// frames need right now.
func (p *pbc) aim() time.Duration { return max(p.floor.value()+p.margin, -p.peak.value()) }

func (p *pbc) arrive(offset time.Duration, s sample) (_ time.Duration, waited bool) {
	p.floor.add(s.arrival, s.transit)
	floor := p.floor.value()
	if s.passed {
		// It is lost whatever its neighbours did, so it counts at every level.
		p.crossings.add(0, s.transit-floor)
	} else {
		p.crossings.add(p.last-floor, s.transit-floor)
		p.peak.add(s.arrival, -s.transit)
		p.last = s.transit
	}

	late := s.transit - offset
	if c, filled := p.add(late); filled {
		p.margin = p.crossings.margin(p.maxLoss)
		if c.Wait < p.full.Wait {
			offset, p.falling = max(offset, floor+p.margin), false
		} else if offset-p.aim() > slack+p.margin/4 {
			p.falling = true
		}
	}
	if s.awaited && late >= p.maxError {
		// The sound has already stopped, and dropping this frame would only
		// lengthen the gap. The stall is over once frames come faster again.
		offset, waited = max(offset, s.transit), true
		p.falling = offset-(floor+p.margin) > slack+p.margin/4
	}
	if s.silence > 0 {
		// Nobody hears a pause that is somewhat longer or shorter.
		offset = max(p.aim(), offset-s.silence/2)
	}
	return offset, waited
}

func (p *pbc) leave(offset, length time.Duration) time.Duration {
	if !p.falling {
		return offset
	}
	if offset <= p.floor.value()+p.margin {
		p.falling = false
	}
	excess := max(offset-p.aim(), 0)
	// At least 1% faster than real time, so that it gets there, and at most by half of each frame.
	speed := min(max(float64(excess)/float64(catchUp), 0.01), 0.5)
	return offset - min(time.Duration(speed*float64(length)), excess)
}

package playout

import "time"

// pbc moves the playback clock when a counter fills, and the way that counter
// says, as pbc1998 does. How far comes from measurement: it aims a margin above
// the fastest recent frames. That lets it count over a far shorter window.
type pbc struct {
	tally
	maxLoss   float32
	minMargin time.Duration

	floor   recentMin     // of transit
	peak    recentMin     // of transit, negated
	last    time.Duration // the transit of the last frame in order
	margin  time.Duration
	falling bool          // the clock is catching up with its aim
	settled time.Duration // when joining ends
	// Every picture since beyondSince has been stale.
	beyond      bool
	beyondSince time.Duration

	backlog   backlog
	crossings crossings
}

const (
	pbcWindow   = 50 // frames
	floorPeriod = 2 * time.Second
	peakPeriod  = 20 * time.Millisecond
	firstMargin = 20 * time.Millisecond
	// For this long after the first frame the clock may jump, since that frame
	// can have been held up by any amount.
	joining = time.Second
	// gentleJoin is the largest excess that is caught up as usual even then.
	gentleJoin = 50 * time.Millisecond
	// beyondAfter is how long pictures stay stale before their delay is taken for
	// the path's own. A backlog is handed over faster.
	beyondAfter = 500 * time.Millisecond
)

func (p *pbc) configure(cfg Config) {
	p.tally = tally{maxError: cfg.MaxError, full: cfg.thresholds(pbcWindow)}
	p.maxLoss, p.backlog.maxLoss = float32(cfg.MaxLoss), cfg.MaxLoss
	p.minMargin, p.margin = cfg.MinDelay, max(p.margin, cfg.MinDelay)
}

func (p *pbc) start(s *sample) time.Duration {
	p.floor = newRecentMin(floorPeriod, s.arrival, s.transit)
	p.peak = newRecentMin(peakPeriod, s.arrival, -s.transit)
	p.last, p.settled = s.transit, s.arrival+joining
	return s.transit + p.margin
}

// aim is the offset that the clock should have. It is never less than what
// frames need right now.
func (p *pbc) aim() time.Duration { return max(p.floor.value()+p.margin, -p.peak.value()) }

// slack is how far behind its aim the clock stays put, since every move is heard.
func (p *pbc) slack() time.Duration { return 5*time.Millisecond + p.margin/8 }

// staysStale notes a picture, and reports whether all have lately been far beyond
// the usual aim, as they are after capture has stalled.
func (p *pbc) staysStale(s *sample) bool {
	if !p.beyond {
		p.beyondSince = s.arrival
	}
	p.beyond = s.transit-p.floor.value()-p.margin >= staleAfter
	return p.beyond && s.arrival-p.beyondSince >= beyondAfter
}

func (p *pbc) arrive(offset time.Duration, s *sample) (_ time.Duration, waited bool) {
	fate := stale
	if s.awaited && s.transit-offset >= p.maxError {
		fate = p.backlog.judge(s, s.transit-p.floor.value()-p.margin)
	} else if !s.awaited && !s.passed && p.staysStale(s) {
		fate = lasting
	}
	if s.lasting = fate == lasting; s.lasting {
		p.floor, p.last = newRecentMin(floorPeriod, s.arrival, s.transit), s.transit
	}
	p.floor.add(s.arrival, s.transit)
	floor := p.floor.value()
	if s.passed {
		p.crossings.lose(s.transit - floor)
	} else {
		p.crossings.add(p.last-floor, s.transit-floor)
		p.peak.add(s.arrival, -s.transit)
		p.last = s.transit
	}

	late := s.transit - offset
	if c, filled := p.add(late); filled {
		p.margin = max(p.crossings.margin(p.maxLoss, p.margin), p.minMargin)
		if c.Wait < p.full.Wait {
			offset, p.falling = max(offset, floor+p.margin), false
		} else if offset-p.aim() > p.slack() {
			p.falling = true
		}
	}
	if fate != stale {
		// The sound has already stopped, and dropping this frame would only
		// lengthen the gap. The stall is over once frames come faster again.
		offset, waited = max(offset, s.transit), true
		p.falling = offset-(floor+p.margin) > p.slack()
	}
	switch {
	case s.silence > 0:
		// Nobody hears a pause that is somewhat longer or shorter.
		offset = max(min(p.aim(), max(offset, floor+p.margin)), offset-s.silence/2)
	case s.arrival < p.settled && offset-p.aim() > gentleJoin:
		offset = p.aim()
	}
	return offset, waited
}

// The clock catches up by taking a share off each frame: in proportion to the
// excess, at least enough to get there, and at most what speech can bear. Only
// an excess of over half a second is worth the cuts that a larger share needs.
const (
	catchUp, bulkCatchUp               = 250 * time.Millisecond, 2 * time.Second
	leastShare, speechShare, mostShare = 0.01, 0.25, 0.5
)

func (p *pbc) leave(offset, length time.Duration) time.Duration {
	if !p.falling {
		return offset
	}
	if offset <= p.floor.value()+p.margin {
		p.falling = false
	}
	excess := max(offset-p.aim(), 0)
	share := min(max(float64(excess)/float64(catchUp), leastShare), speechShare)
	share = max(share, min(float64(excess)/float64(bulkCatchUp), mostShare))
	return offset - min(time.Duration(share*float64(length)), excess)
}

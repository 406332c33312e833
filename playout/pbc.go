package playout

import "time"

// pbc goes quickly up and cautiously down, as the three counters say (Liu 2.1.3).
//
// A full discard or non-wait counter sets the clock back. Only a full wait counter lets it catch
// up, and that counter's threshold is learnt; see caution. How far the clock goes comes from
// measurement: it aims a margin above the fastest recent frames.
type pbc struct {
	tally
	cfg     Config
	temper  *temper
	caution caution
	windows int // times that the wait counter has filled

	floor recentMin     // of transit
	peak  recentMin     // of transit, negated
	last  time.Duration // the transit of the last frame in order

	// These are above the floor.
	needed  time.Duration // by the delays that have been seen
	extra   time.Duration // what the counters have asked for beyond that
	margin  time.Duration // the two together, with room to spare
	cover   time.Duration // for the stalls of the last window
	highest time.Duration // that the delay has risen to in this one

	// spent is what jitter has used of the contract since a counter filled, in frames' allowances.
	spent float64

	falling bool          // the clock is catching up with its aim
	settled time.Duration // when joining ends
	// Every picture since beyondSince has been stale.
	beyond      bool
	beyondSince time.Duration

	behind int // pictures in a row that have been late, and are not a backlog

	backlog   backlog
	crossings crossings
}

const (
	quickWindow = 50 // frames that the discard counter's threshold is for
	floorPeriod = 2 * time.Second
	peakPeriod  = 20 * time.Millisecond
	// For this long after the first frame the clock may jump, since that frame
	// can have been held up by any amount.
	joining = time.Second
	// gentleJoin is the largest excess that is caught up as usual even then.
	gentleJoin = 50 * time.Millisecond
	// beyondAfter is how long pictures stay stale before their delay is taken for
	// the path's own. A backlog is handed over faster.
	beyondAfter = 500 * time.Millisecond
	// A path that needs no more than quietLAN has shown what it is at once.
	quietLAN = 2 * time.Millisecond
	// After slowerAfter late pictures in a row, the path has become slower.
	slowerAfter = 4
	// gapExtra is added to a gap in the sound, where it is not noticed, as it may save another.
	gapExtra = 10 * time.Millisecond
)

func (p *pbc) configure(cfg Config) {
	p.cfg, p.backlog.maxLoss, p.margin = cfg, cfg.MaxLoss, max(p.margin, cfg.MinDelay)
	p.tally = tally{maxError: cfg.MaxError, full: cfg.thresholds(quickWindow)}
	p.setThresholds()
}

// setThresholds scales the wait counter's threshold, and the non-wait counter's with it. The discard counter stays quick.
func (p *pbc) setThresholds() {
	full := p.cfg.thresholds(float64(max(p.caution.window, quickWindow)))
	p.full.Wait, p.full.NonWait = full.Wait, full.NonWait
}

func (p *pbc) start(s *sample) time.Duration {
	p.temper = temperOf(p.cfg.Profile, s.awaited)
	p.caution.window, p.margin = p.temper.leastWindow, max(p.margin, p.temper.firstMargin)
	p.setThresholds()
	p.floor = newRecentMin(floorPeriod, s.arrival, s.transit)
	p.peak = newRecentMin(peakPeriod, s.arrival, -s.transit)
	p.last, p.settled = s.transit, s.arrival+joining
	return s.transit + p.margin
}

// usual is the offset that the clock rests at.
func (p *pbc) usual() time.Duration { return p.floor.value() + max(p.margin, p.cover) }

// aim is the offset that the clock should have. It is never less than what frames need right now.
func (p *pbc) aim() time.Duration { return max(p.usual(), -p.peak.value()) }

// slack is how far behind its aim the clock stays put, since every move is heard.
func (p *pbc) slack() time.Duration { return 5*time.Millisecond + max(p.margin, p.cover)/8 }

// isStall reports whether a delay above the floor is out of all proportion to the path's jitter.
func (p *pbc) isStall(d time.Duration) bool { return d > p.margin+max(stallHeight, p.needed) }

// measure sets the margin from the delays that have been seen.
func (p *pbc) measure() {
	p.needed = p.crossings.margin(p.cfg.Contract, p.temper, p.needed)
	p.margin = max(p.temper.widen(p.needed)+p.extra, p.temper.leastMargin, p.cfg.MinDelay)
	if p.windows < p.temper.firstWindows && p.needed > quietLAN {
		p.margin = max(p.margin, p.temper.firstMargin)
	}
}

// cost returns how many frames' allowance a frame that is this late uses: of MaxLoss or of MaxJitter, whichever is more.
func (p *pbc) cost(late time.Duration) float64 {
	cost := float64(square(min(late, p.maxError)) / square(p.cfg.MaxJitter))
	if late >= p.maxError {
		return max(cost, 1/p.cfg.MaxLoss)
	}
	return cost
}

// enforce holds the margin to the contract, whatever delay that takes, by Liu's rule (2.1.13 and 2.1.14): it moves in
// proportion to what the counted frames have overspent or saved. Stalls are left out, as no bearable delay may cover them.
func (p *pbc) enforce(c Counters) {
	const share = 0.5                        // of the allowance that is aimed at
	step := 2*time.Millisecond + p.margin/16 // for the costliest frame
	over := p.spent - share*float64(c.total())
	p.spent, p.extra = 0, min(max(p.extra+time.Duration(float64(step)*over/p.cost(p.maxError)), 0), p.cfg.MaxDelay)
}

// decide acts on a full counter, and returns the new offset.
func (p *pbc) decide(now, offset time.Duration, c Counters) time.Duration {
	mayFall := c.Wait >= p.full.Wait
	if mayFall {
		p.windows++
	}
	p.enforce(c)
	p.measure()
	if p.falling = false; mayFall {
		if p.cover = 0; p.isStall(p.highest) {
			p.cover = p.temper.widen(p.highest)
		} else {
			p.caution.calm(now, p.temper)
			p.setThresholds()
		}
		excess := offset - p.aim()
		p.falling = excess > p.slack() || p.windows == p.temper.firstWindows
		p.caution.fell = p.caution.fell || excess > stallHeight
	}
	p.highest = 0
	return max(offset, p.floor.value()+p.margin)
}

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
		fate = p.backlog.judge(s, s.transit-p.usual())
	} else if !s.awaited && !s.passed && p.staysStale(s) {
		fate = lasting
	}
	if s.lasting = fate == lasting; s.lasting {
		p.floor, p.last = newRecentMin(floorPeriod, s.arrival, s.transit), s.transit
	}
	p.floor.add(s.arrival, s.transit)
	floor := p.floor.value()
	// A stall holds up all that follows, so a frame that was overtaken met none. Nor is a backlog that drains a new one.
	queued := !s.passed && !s.overtaken
	rose := queued && s.transit > p.last
	if p.behind++; s.awaited || s.passed || s.transit <= offset || s.transit < p.last-s.length/2 {
		p.behind = 0
	}
	if s.passed {
		p.crossings.lose(s.transit - floor)
	} else {
		p.crossings.add(p.last-floor, s.transit-floor)
		p.peak.add(s.arrival, -s.transit)
		if rose {
			p.highest = max(p.highest, s.transit-floor)
		}
		p.last = s.transit
	}

	late := s.transit - offset
	switch stalled := queued && p.isStall(s.transit-floor); {
	case late <= 0, queued && !rose:
	case !stalled:
		if !queued || p.extra < p.needed { // a queue that builds would be chased without end
			p.spent += p.cost(late)
		}
	default:
		p.extra /= 2 // it may have been the stall's beginning that raised it
		p.caution.stall(s.arrival, time.Duration(float64(s.transit-floor-p.margin)/p.cfg.MaxLoss), p.temper)
		p.setThresholds()
	}
	if p.temper.foresees && (rose || late > 0) {
		if offset = max(offset, floor+p.temper.widen(s.transit-floor)); s.awaited && late >= p.maxError {
			fate = await
		}
	}
	if c, filled := p.add(late); filled {
		offset = p.decide(s.arrival, offset, c)
	}
	if p.behind >= slowerAfter && s.transit-p.usual() < staleAfter {
		offset = max(offset, s.transit)
	}
	if fate != stale {
		// The sound has already stopped, and dropping this frame would only lengthen the gap.
		offset, waited = max(offset, s.transit+min(late, gapExtra)), true
	}
	switch {
	case s.silence > 0 && p.caution.window == quickWindow:
		// Nobody hears a pause that is somewhat longer or shorter.
		offset = max(min(p.aim(), max(offset, p.usual())), offset-s.silence/2)
	case s.arrival < p.settled && offset-p.aim() > gentleJoin:
		offset = p.aim()
	}
	return offset, waited
}

func (p *pbc) recovered(transit time.Duration) {
	// Like a straggler, the frame was lost at every lower level whatever its neighbours did.
	p.crossings.rise(0, level(transit-p.floor.value()), 1)
}

// The clock catches up by taking a share off each frame: in proportion to the
// excess, at least enough to get there, and at most what its temper allows.
const (
	catchUp, bulkCatchUp = 250 * time.Millisecond, 2 * time.Second
	leastShare           = 0.01
)

func (p *pbc) leave(offset, length time.Duration) time.Duration {
	if !p.falling {
		return offset
	}
	if offset <= p.usual() {
		p.falling = false
	}
	excess := max(offset-p.aim(), 0)
	share := min(max(float64(excess)/float64(catchUp), leastShare), p.temper.usualShare)
	share = max(share, min(float64(excess)/float64(bulkCatchUp), p.temper.bulkShare))
	return offset - min(time.Duration(share*float64(length)), excess)
}

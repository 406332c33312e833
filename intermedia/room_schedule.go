package intermedia

import "time"

// This file has the schedule: the offset, by the common clock, at which every room plays.

const (
	// glide is the rate of a slow move, which changes the pitch by under 2 cents.
	glide = 0.001
	// notice is how long before it starts that a move is announced, so that all make it together.
	notice = 600 * time.Millisecond
	// A glide is at most longestGlide, so that it can soon be turned round. A rise beyond steepest is made in one step.
	longestGlide, steepest = 5 * time.Millisecond, 12 * time.Millisecond
	// The schedule keeps headroom above the slowest room, and comes down once no room has needed the last slack for calm.
	headroom, slack, calm = 2 * time.Millisecond, 8 * time.Millisecond, 10 * time.Second
)

// plan is an offset, and one move of it.
type plan struct {
	from, move time.Duration
	start      time.Duration // by the common clock
	step       bool
}

func (p plan) at(t time.Duration) time.Duration {
	if t < p.start {
		return p.from
	}
	if p.step {
		return p.from + p.move
	}
	most := time.Duration(glide * float64(t-p.start))
	return p.from + min(max(p.move, -most), most)
}

func (p plan) over(t time.Duration) bool { return p.at(t) == p.from+p.move }

func (p plan) slope(t time.Duration) float64 {
	switch {
	case t < p.start || p.over(t):
		return 0
	case p.move < 0:
		return -glide
	}
	return glide
}

type schedule struct {
	plan
	known bool
	limit time.Duration // that the leader would go to
	// surprise is how far the last plan that was not taken was from ours.
	surprise time.Duration

	// The leader's: the most that a room has needed in this calm and the last, and the delay of the last stream.
	highest, wasHighest, since time.Duration
	lastDelay, delay           time.Duration
}

func (s *schedule) forget() { *s = schedule{lastDelay: s.delay} }

// adopt takes the leader's plan. One that leaps without notice must be said twice,
// since for a moment the two rooms may be on either side of a jump in the timestamps.
func (s *schedule) adopt(t time.Duration, p plan, limit time.Duration) {
	const leap = 2 * time.Millisecond
	if off := p.at(t) - s.at(t); s.known && off.Abs() > leap && (off-s.surprise).Abs() > leap {
		s.surprise = off
		return
	}
	s.plan, s.known, s.limit, s.surprise = p, true, limit, 0
}

// plan is the leader's part. It keeps the schedule just behind the slowest room that is within our MaxDelay.
func (r *Room) plan(t time.Duration) {
	if !r.stream.measured() {
		return
	}
	s, now := &r.schedule, r.common(t)
	fastest := r.stream.fastest - r.clock.Ahead(t)
	s.limit = fastest + r.cfg.MaxDelay
	slowest := min(r.need(t), s.limit)
	for _, p := range r.peers {
		if p.hasNeed && p.need <= s.limit {
			slowest = max(slowest, p.need)
		}
	}
	goal := min(slowest+headroom, s.limit)
	if !s.known || s.at(now) > s.limit+slack {
		// Rooms that start together say what they need before any is heard, unless an earlier stream has shown it.
		if s.lastDelay > 0 || r.gathered(t) {
			s.plan, s.known = plan{from: min(max(goal, fastest+s.lastDelay), s.limit)}, true
			r.voice.hurry()
		}
		return
	}
	if s.delay = s.at(now) - fastest; s.since == 0 || t-s.since > calm {
		s.highest, s.wasHighest, s.since = goal, s.highest, t
		if s.wasHighest == 0 {
			s.wasHighest = s.at(now)
		}
	}
	s.highest = max(s.highest, goal)
	end := s.from + s.move
	switch spare := end - max(s.highest, s.wasHighest); {
	case slowest > end+steepest && s.step && now < s.start: // it has been announced, and must stand
	case slowest > end+steepest:
		s.plan = plan{from: s.at(now + notice), move: goal - s.at(now+notice), start: now + notice, step: true}
		r.voice.hurry()
	case !s.over(now):
	case slowest > end:
		s.plan = plan{from: end, move: min(goal-end, longestGlide), start: now + notice}
	case spare > slack:
		s.plan = plan{from: end, move: -longestGlide, start: now + notice}
	}
}

// gathered reports whether a new leader has heard enough to make a first schedule.
func (r *Room) gathered(t time.Duration) bool {
	const least, most = 400 * time.Millisecond, 1500 * time.Millisecond
	for _, p := range r.peers {
		if !p.hasNeed {
			return t-r.election.since > most
		}
	}
	return t-r.election.since > least
}

package intermedia

import (
	"math"
	"time"
)

// This file has the schedule: the offset, by the common clock, at which every room plays.

const (
	// A move of up to gentleMove glides at a rate that changes the pitch by under 2 cents, and one of up to
	// briskMove by under 9. A glide keeps the rooms in step throughout. A longer rise is made in one step,
	// as is one of over urgent for a room that is being heard, and so would have gaps meanwhile.
	urgent                = 20 * time.Millisecond
	gentleMove, briskMove = 5 * time.Millisecond, 75 * time.Millisecond
	gentle, brisk         = 0.001, 0.005
	// notice is how long before it starts that a move is announced, so that all make it together.
	notice = 600 * time.Millisecond
	// newcomer is how long a joining room's need is only a guess, which is no reason to move the others.
	newcomer = 2500 * time.Millisecond
	// The schedule keeps headroom above the slowest room, and comes down once no room has needed the last slack for calm.
	headroom, slack, calm = 2 * time.Millisecond, 8 * time.Millisecond, 10 * time.Second
)

// plan is an offset, and one move of it.
type plan struct {
	from, move time.Duration
	start      time.Duration // by the common clock
	step       bool
}

// rate returns how fast the move is made, or 0 if at once.
func (p plan) rate() float64 {
	switch {
	case p.step:
		return 0
	case p.move.Abs() <= gentleMove:
		return math.Copysign(gentle, float64(p.move))
	}
	return math.Copysign(brisk, float64(p.move))
}

func (p plan) at(t time.Duration) time.Duration {
	if t < p.start {
		return p.from
	}
	if moved := time.Duration(p.rate() * float64(t-p.start)); p.rate() != 0 && moved.Abs() < p.move.Abs() {
		return p.from + moved
	}
	return p.end()
}

func (p plan) end() time.Duration { return p.from + p.move }

func (p plan) over(t time.Duration) bool { return p.at(t) == p.end() }

func (p plan) slope(t time.Duration) float64 {
	if t < p.start || p.over(t) {
		return 0
	}
	return p.rate()
}

type schedule struct {
	plan
	known bool
	limit time.Duration // that the leader would go to
	// surprise is how far the last plan that was not taken was from ours.
	surprise time.Duration

	// delay is how long after they came our fastest packets were last heard. It outlives the stream, and
	// the next one is played by it, as a guess, until the leader has been heard.
	delay   time.Duration
	guessed bool

	// The leader's: the most that a room has needed in this calm and the last.
	highest, wasHighest, since time.Duration
}

// restart makes ready for another stream.
func (s *schedule) restart() { *s = schedule{delay: s.delay} }

// carryOver starts a new stream at the delay of the last, so that an announcement is heard from its first word.
func (r *Room) carryOver(t time.Duration) {
	s := &r.schedule
	if !r.stream.measured() {
		return
	}
	if s.delay > 0 && r.stream.step == Joining {
		r.stream.step, r.stream.since, r.stream.trusted = InStep, t, t+calm
	}
	switch arrived := r.stream.arrived() - r.clock.Ahead(t); {
	case s.known && !s.guessed:
		if s.delay = 0; r.stream.step == InStep {
			s.delay = s.at(r.common(t)) - arrived
		}
	case s.delay > 0:
		s.plan, s.known, s.limit = plan{from: arrived + s.delay}, true, arrived+s.delay+r.cfg.MaxDelay
		if s.guessed = !r.election.leads; r.election.leads {
			r.voice.hurry()
		}
	}
	if t < r.stream.trusted {
		r.stream.need = min(r.stream.need, r.due(t)-headroom)
	}
}

// adopt takes the leader's plan. One that leaps without notice must be said twice,
// since for a moment the two rooms may be on either side of a jump in the timestamps.
func (s *schedule) adopt(t time.Duration, p plan, limit time.Duration) {
	const leap = 2 * time.Millisecond
	if off := p.at(t) - s.at(t); s.known && !s.guessed && off.Abs() > leap && (off-s.surprise).Abs() > leap {
		s.surprise = off
		return
	}
	s.plan, s.known, s.guessed, s.limit, s.surprise = p, true, false, limit, 0
}

// plan is the leader's part. It keeps the schedule just behind the slowest room that is within our MaxDelay.
func (r *Room) plan(t time.Duration) {
	if !r.stream.measured() {
		return
	}
	s, now := &r.schedule, r.common(t)
	s.limit = r.limit(t)
	slowest := min(r.need(t), s.limit)
	heard := slowest
	for _, p := range r.peers {
		if p.hasNeed && p.need <= s.limit && (!s.known || p.Step == InStep || t-p.met > newcomer) {
			if slowest = max(slowest, p.need); p.Step == InStep {
				heard = max(heard, p.need)
			}
		}
	}
	goal := min(slowest+headroom, s.limit)
	if !s.known || s.at(now) > s.limit+slack {
		// Rooms that start together say what they need before any is heard.
		if r.gathered(t) {
			s.plan, s.known = plan{from: goal}, true
			r.voice.hurry()
		}
		return
	}
	if s.since == 0 || t-s.since > calm {
		s.highest, s.wasHighest, s.since = goal, s.highest, t
		if s.wasHighest == 0 {
			s.wasHighest = s.at(now)
		}
	}
	s.highest = max(s.highest, goal)
	// Falls are short, so that a rise never waits long.
	switch end := s.end(); {
	case s.step && now < s.start+notice/4:
	case slowest > end+briskMove, heard > s.at(now+notice)+urgent:
		// Any glide stops short here. The rooms that hear of that late are out by a millisecond until the step.
		s.plan = plan{from: s.at(now), move: (max(goal, end) - s.at(now)).Round(time.Microsecond), start: now + notice/2, step: true}
		r.voice.hurry()
	case !s.over(now - notice/4):
	case slowest > end:
		s.plan = plan{from: end, move: (goal - end).Round(time.Microsecond), start: now + notice}
		r.voice.hurry()
	case end-max(s.highest, s.wasHighest) > slack:
		s.plan = plan{from: end, move: -gentleMove / 2, start: now + notice}
	}
}

// gathered reports whether a new leader has heard enough to make a first schedule.
func (r *Room) gathered(t time.Duration) bool {
	const least, most = 400 * time.Millisecond, 1500 * time.Millisecond
	wait := least
	for _, p := range r.peers {
		if p.Step == InStep && t-r.election.founded < tenure { // they have lost their leader, and will soon have another
			return false
		}
		if !p.hasNeed {
			wait = most
		}
	}
	return t-r.election.since > wait
}

package intermedia

import (
	"time"

	"github.com/avsync/avsync/intermedia/internal/clocksync"
	"github.com/avsync/avsync/intermedia/internal/idms"
)

// This file chooses the leader. A successor goes on with the same common clock and schedule, as it
// has learnt them, so nobody hears the change.

type election struct {
	leads  bool
	leader uint32 // that we follow, or 0
	// since is when we began to lead, or were left with nobody to follow.
	since time.Duration
	// served is when the leader last had a stream to plan for, or we had none.
	served time.Duration

	// The common clock's name, which is 0 while there is none, and its age and number of leaders.
	clock   uint32
	founded time.Duration
	term    uint16
	learnt  bool // we have been in step by it
}

const (
	// listening is how long a new room listens for a leader.
	listening = 300 * time.Millisecond
	// turn is how long each candidate gives a better one to be heard.
	turn = 250 * time.Millisecond
	// tenure is how long a common clock is kept before a steadier room takes it over, and how long a leader that fails us is borne with.
	tenure = 5 * time.Second
)

// elect notices that the leader has gone, and takes its place if nobody better does.
func (r *Room) elect(now time.Time) {
	e, t := &r.election, r.since(now)
	leader := r.peers[e.leader]
	switch _, timed := r.clock.Doubt(); {
	case e.leads:
	case leader != nil && t-leader.heard <= leader.patience:
		if r.outvotes(t) {
			r.schedule = schedule{}
			r.lead(t)
		} else if r.betters(t, leader) && r.rank() == 0 {
			r.lead(t)
		}
	case e.leader != 0:
		e.leader, e.since = 0, t
	case !r.stream.measured() && !timed:
		e.since = t
	case t-e.since >= r.backoff():
		if !timed || e.clock == 0 {
			r.clock, r.election = wallClock(now, t), election{clock: r.cfg.SSRC, founded: t}
		}
		r.lead(t)
	}
}

// betters reports whether we would make a much better leader than one that is alive.
func (r *Room) betters(t time.Duration, leader *peer) bool {
	if leader.heard-r.election.served > tenure { // it cannot tell a newcomer when to play
		return r.knowsClock()
	}
	doubt, _ := r.clock.Doubt()
	age := t - r.election.founded
	// Over a bad enough path the clock is never learnt well, which is the more reason to take it over.
	ready := r.stream.step == InStep && age > tenure && (doubt < time.Millisecond || age > tenure*3/2)
	if !ready {
		return false
	}
	// Every room's error includes that of the leader's path, so the steadiest should lead.
	uneven := r.unevenness()
	return 3*(r.stream.jitter-uneven)+time.Millisecond < leader.jitter-uneven
}

// unevenness returns the part of every room's jitter that is taken to be the sender's, as when it sends in bursts.
// That is most of what even the steadiest room has. The rest is left, so that chance differences stay small beside it.
func (r *Room) unevenness() time.Duration {
	least := r.stream.jitter
	for _, p := range r.peers {
		if p.hasNeed && p.Step == InStep {
			least = min(least, p.jitter)
		}
	}
	return max(least-max(1500*time.Microsecond, least/16), 0)
}

// outvotes reports whether more of the rooms that play alone could play with us than play with the leader.
// It is then the leader that is too slow, or talks nonsense.
func (r *Room) outvotes(t time.Duration) bool {
	s := &r.stream
	if s.step != Alone || !s.measured() || t-max(s.since, r.election.since) < tenure || !r.knowsClock() || r.need(t) > r.limit(t) {
		return false
	}
	least, most, votes := r.need(t)-r.cfg.MaxDelay, r.limit(t), 1
	for _, p := range r.peers {
		if p.Leads || p.Step == InStep {
			votes--
		} else if p.Step == Alone && p.hasNeed && p.need >= least && p.need <= most {
			votes++
		}
	}
	return votes > 0
}

func (r *Room) backoff() time.Duration {
	// Jitter spreads the claims of rooms that know nothing of each other yet.
	if r.election.clock == 0 {
		return listening + min(30*r.stream.jitter, 2*turn) + time.Duration(min(r.rank(), 4))*turn
	}
	return time.Duration(min(r.rank(), 16)) * turn
}

// rank returns the number of rooms that would make better leaders.
func (r *Room) rank() (better int) {
	// Jitter that differs little counts as equal, so that all agree on the order.
	uneven := r.unevenness()
	class := func(jitter time.Duration) (c int) {
		for jitter -= uneven; jitter > time.Millisecond; jitter /= 4 {
			c++
		}
		return c
	}
	own := class(r.stream.jitter)
	for _, p := range r.peers {
		streamless := !p.hasNeed && r.stream.measured() && r.election.clock != 0
		if c := class(p.jitter); p.Leads || streamless || p.Step == Alone || p.Step != InStep && r.stream.step == InStep {
			continue
		} else if c < own || c == own && p.SSRC < r.cfg.SSRC || p.Step == InStep && r.stream.step != InStep {
			better++
		}
	}
	return better
}

func (r *Room) lead(t time.Duration) {
	e := &r.election
	e.leads, e.leader, e.since, e.term = true, 0, t, e.term+1
	r.count(t)
	r.voice.hurry()
}

// hearRival follows the sender of a message if that is a better leader than the one we have.
func (r *Room) hearRival(t time.Duration, m *idms.Message) {
	e, l := &r.election, &m.Lead
	if m.From == e.leader && !m.Leads {
		e.leader, e.since = 0, t
	}
	if !m.Leads || m.From == e.leader && l.Clock == e.clock || m.From != e.leader && !r.yields(t, m) {
		return
	}
	switch {
	case l.Clock == e.clock && r.cfg.ClocksAgree:
	case l.Clock == e.clock:
		r.clock.Hand(t, m.Doubt, l.Age)
	case !r.cfg.ClocksAgree:
		r.clock = clocksync.Unknown()
		fallthrough
	default:
		r.schedule = schedule{}
		switch s := &r.stream; {
		case s.step != InStep:
		case e.leads && t-e.founded < tenure: // two rooms that started together have both claimed the lead
			s.step, s.since = Joining, t
		default: // it is out of step, but has long been heard
			s.step = Alone
		}
	}
	*e = election{leader: m.From, since: t, served: t, clock: l.Clock, term: l.Term, learnt: e.learnt && l.Clock == e.clock}
	r.voice.echoes = r.voice.echoes[:0]
	r.voice.hurry()
}

func (r *Room) yields(t time.Duration, m *idms.Message) bool {
	e, l, ours := &r.election, &m.Lead, r.election.leader
	if e.leads {
		ours = r.cfg.SSRC
	}
	switch newer := int16(l.Term - e.term); {
	case ours == 0 && (e.clock == 0 || l.Clock == e.clock):
		return true
	case l.Clock == e.clock:
		return newer > 0 || newer == 0 && m.From < ours
	}
	// The older clock has more rooms on it. Its age is understated by the path's delay,
	// so of two that are about as old the lower name wins, and if in doubt both give way.
	if l.Clock < e.clock {
		return l.Age+time.Second > t-e.founded
	}
	return l.Age-750*time.Millisecond > t-e.founded
}

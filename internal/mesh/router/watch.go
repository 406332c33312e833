package router

import (
	"time"

	"github.com/avsync/avsync/internal/timing/timerheap"
)

// This file finds a dead neighbour sooner than its missing hellos would, by asking it to answer at once.
// It counts the challenges and not the time, so a pause of our own is not held against the neighbour.

const (
	// challenges go unanswered, a quarter of a hello's interval apart, before a link is down.
	challenges = 6
	// A neighbour that misses most of them and is back within longestStall was not dead, but busy or behind
	// a fading link. That tends to happen again, so it is not hurried for the next forbearance.
	longestStall, forbearance = 2 * time.Second, 5 * time.Minute
)

// watch is the state of that for one neighbour.
type watch struct {
	answers     bool      // it is of a release that does
	spoke       time.Time // when a hello or a packet last came from it
	challenged  int       // times since
	challengeAt time.Time // zero unless it is suspected
	excusedTo   time.Time
}

func (w *watch) hear(now time.Time) {
	if w.challenged > challenges/2 && now.Sub(w.spoke) < longestStall {
		w.excusedTo = now.Add(forbearance)
	}
	w.spoke, w.challenged, w.challengeAt = now, 0, time.Time{}
}

// suspect starts to challenge a neighbour whose hello is overdue, if packets flow or another
// failure has just been told of. Where there can be no way round, haste would only do harm.
func (r *Router) suspect(n *neighbour) {
	const lately = time.Second
	if !n.up || !n.answers || !n.challengeAt.IsZero() || r.now.Before(n.excusedTo) || r.now.Sub(n.spoke) <= r.cfg.helloInterval()*11/10 ||
		r.now.Sub(r.carriedAt) > lately && r.now.Sub(r.reshapedAt) > lately {
		return
	}
	if theirs := r.routes.Levels()[0].Advert(n.id); len(r.neighbours) > 1 && (theirs == nil || len(theirs.Links) > 1) {
		n.challengeAt, r.watchAt = r.now, r.now
	}
}

// challenge acts on the suspects that are due.
func (r *Router) challenge() {
	r.watchAt = time.Time{}
	for _, n := range r.neighbours {
		switch {
		case n.challengeAt.IsZero() || r.now.Before(n.challengeAt):
		case n.challenged == challenges:
			r.reset(n)
		default:
			n.challengeAt = r.now.Add(r.cfg.helloInterval() / 4)
			if n.challenged++; n.challenged == challenges {
				n.challengeAt = n.challengeAt.Add(n.meter.rtt + 4*n.meter.in.Jitter)
			}
			r.greetAs(n, answerAtOnce)
		}
		r.watchAt = timerheap.Earliest(r.watchAt, n.challengeAt)
	}
}

package router

import (
	"time"

	"github.com/avsync/avsync/internal/timing/timerheap"
	"github.com/avsync/avsync/transport/linkstate"
)

// This file advertises the regions that the relay manages, each as one entry of the region above.
//
// If a region's own links split it, each part has a manager, and both advertise it. The higher ranked
// then repeats its advert, and the other keeps quiet for as long as it does.

const (
	// A summary waits for the region's map to be quiet, but not for longer than summariseWithin.
	// The first waits for startUp, until when a relay takes itself for the manager of everything.
	quiet, summariseWithin, startUp  = 30 * time.Millisecond, 300 * time.Millisecond, 300 * time.Millisecond
	repeatEvery, repeatFor, deferFor = 2 * time.Second, time.Minute, 7 * time.Second
)

type summariser struct {
	claims                   []claim // for each level but the last
	summariseAt, summariseBy time.Time
}

// claim is our advertising of a region. It is zero unless we are its manager.
type claim struct {
	saidAt            time.Time
	rival             *linkstate.Advert
	deferTo, repeatTo time.Time
}

func (r *Router) summariseSoon() {
	if len(r.claims) == 0 {
		return
	}
	if r.summariseBy.IsZero() {
		r.summariseBy = r.now.Add(summariseWithin)
	}
	r.summariseAt = timerheap.Earliest(r.now.Add(quiet), r.summariseBy)
	if first := r.started.Add(startUp); r.summariseAt.Before(first) {
		r.summariseAt = first
	}
}

func (r *Router) summarise() {
	var again time.Time
	for i := range r.claims {
		if level := r.routes.Levels()[i]; r.routes.Leads(level.Region()) {
			again = timerheap.Earliest(again, r.claim(&r.claims[i], level, r.routes.Levels()[i+1]))
		} else {
			r.claims[i] = claim{}
		}
	}
	r.summariseAt, r.summariseBy = again, time.Time{}
}

// claim advertises a region if need be. It returns when to look again, or the zero time.
func (r *Router) claim(c *claim, level, above *linkstate.Map) time.Time {
	ours, current := r.routes.Summary(level), above.Advert(level.Region())
	ours.Seq, ours.Boot = uint64(r.now.UnixMicro()), r.advert.Boot
	if current != nil {
		ours.Seq = max(ours.Seq, current.Seq+1)
	}
	if current != nil && current != c.rival && !c.saidAt.IsZero() && !hasAuthor(level, current) {
		if c.rival = current; current.Manager > ours.Manager || current.Manager == ours.Manager && current.Boot > ours.Boot {
			c.deferTo = r.now.Add(deferFor)
		} else {
			c.repeatTo = r.now.Add(repeatFor)
		}
	}
	if r.now.Before(c.deferTo) && !hasAuthor(level, current) {
		return c.deferTo
	}
	contested := r.now.Before(c.repeatTo)
	if !ours.Repeats(current) || contested && r.now.Sub(c.saidAt) >= repeatEvery {
		c.saidAt = r.now
		r.accept(nil, ours, ours.Append(nil))
	}
	if contested {
		return c.saidAt.Add(repeatEvery)
	}
	return time.Time{}
}

// hasAuthor reports whether a region's advert is from a relay in our part of it.
func hasAuthor(level *linkstate.Map, summary *linkstate.Advert) bool {
	for a := range level.Reached() {
		if a.Boot == summary.Boot {
			return true
		}
	}
	return false
}

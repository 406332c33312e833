package router

import (
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
)

// This file floods link state. The channels are reliable, and a link starts
// each life with all the adverts there are, so none needs refreshing.

// advertiseSoon lets a few changes share an advert.
func (r *Router) advertiseSoon() {
	if r.advertAt.IsZero() {
		r.advertAt = r.now.Add(30 * time.Millisecond)
	}
}

func (r *Router) advertise() {
	a := &linkstate.Advert{Origin: r.self, Seq: r.advert.Seq + 1, Boot: r.advert.Boot, Manager: r.cfg.Manager}
	for _, n := range r.neighbours {
		if n.up {
			a.Links = append(a.Links, linkstate.Link{To: n.id, Cost: max(n.cost.Truncate(time.Microsecond), time.Microsecond)})
		}
	}
	r.advertAt = time.Time{}
	if current := r.routes.Advert(r.self); current == r.advert && a.Manager == current.Manager && slices.Equal(a.Links, current.Links) {
		return
	}
	r.advert = a
	r.accept(nil, a, a.Append(nil))
}

// introduce brings a neighbour that has just come up into step.
func (r *Router) introduce(n *neighbour) {
	for a := range r.routes.Adverts() {
		r.buf = a.Append(r.buf[:0])
		r.stats.Adverts++
		n.channel.queue(advertType, r.buf)
	}
	r.advertiseSoon()
}

func (r *Router) receiveAdvert(from *neighbour, message []byte) error {
	a, err := linkstate.ParseAdvert(message[1:])
	switch {
	case err != nil:
	case a.Origin != r.self:
		r.accept(from, a, message[1:])
	case a.Boot != r.advert.Boot && a.Seq >= r.advert.Seq:
		// It is from an earlier run, whose clock was ahead, and must be outbid.
		r.advert = &linkstate.Advert{Seq: a.Seq, Boot: r.advert.Boot}
		r.advertiseSoon()
	}
	return err
}

// accept passes an advert on if it is news.
func (r *Router) accept(from *neighbour, a *linkstate.Advert, encoded []byte) {
	fresh, reshaped := r.routes.Update(a)
	if reshaped {
		r.trees.RoutesChanged(r.now)
	}
	for _, n := range r.neighbours {
		if fresh && n.up && n != from {
			r.stats.Adverts++
			n.channel.queue(advertType, encoded)
		}
	}
}

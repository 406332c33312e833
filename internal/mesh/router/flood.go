package router

import (
	"time"

	"github.com/avsync/avsync/transport/linkstate"
)

// This file floods link state. The channels are reliable, and a link starts
// each epoch with all the adverts there are, so none needs refreshing.

// advertiseSoon lets a few changes share an advert.
func (r *Router) advertiseSoon() {
	if r.advertAt.IsZero() {
		r.advertAt = r.now.Add(30 * time.Millisecond)
	}
}

func (r *Router) advertise() {
	var links []linkstate.Link
	for _, n := range r.neighbours {
		if n.up {
			links = append(links, linkstate.Link{To: n.id, Cost: max(n.cost.Truncate(time.Microsecond), time.Microsecond)})
		}
	}
	own := r.routes.Levels()[0]
	a := &linkstate.Advert{
		Origin: r.self, Region: own.Region(), Seq: r.advert.Seq + 1, Boot: r.advert.Boot,
		Manager: r.cfg.Manager, Core: r.cfg.Core, Links: r.routes.Attach(links),
	}
	if r.advertAt = (time.Time{}); own.Advert(r.self) == r.advert && a.Repeats(r.advert) {
		r.routesChanged(false) // another of our links may now lead to the same region
		return
	}
	r.advert = a
	r.accept(nil, a, a.Append(nil))
}

// introduce brings a neighbour that has just come up into step, in the regions that we share.
func (r *Router) introduce(n *neighbour) {
	for _, level := range r.routes.Levels() {
		if !r.cfg.Regions.Holds(level.Region(), n.id) {
			continue
		}
		for a := range level.Adverts() {
			r.buf = a.Append(r.buf[:0])
			r.stats.Adverts++
			n.channel.queue(advertType, r.buf)
		}
	}
	r.advertiseSoon()
}

func (r *Router) receiveAdvert(from *neighbour, encoded []byte) error {
	heading := linkstate.Heading(encoded)
	if level := r.routes.Level(heading.Region); level == nil || heading.Origin != r.self && !level.IsNews(&heading) {
		return nil
	}
	a, err := linkstate.ParseAdvert(encoded)
	switch {
	case err != nil:
	case a.Origin != r.self:
		r.accept(from, a, encoded)
	case a.Boot != r.advert.Boot && a.Seq >= r.advert.Seq:
		// It is from an earlier run, whose clock was ahead, and must be outbid.
		r.advert = &linkstate.Advert{Seq: a.Seq, Boot: r.advert.Boot}
		r.advertiseSoon()
	}
	return err
}

// accept passes an advert on, within its region, if it is news.
func (r *Router) accept(from *neighbour, a *linkstate.Advert, encoded []byte) {
	fresh, reshaped := r.routes.Level(a.Region).Update(a)
	if !fresh {
		return
	}
	r.routesChanged(reshaped)
	for _, n := range r.neighbours {
		if n.up && n != from && r.cfg.Regions.Holds(a.Region, n.id) {
			r.stats.Adverts++
			n.channel.queue(advertType, encoded)
		}
	}
}

func (r *Router) routesChanged(reshaped bool) {
	if reshaped {
		r.reshapedAt = r.now
	}
	r.summariseSoon()
	for _, p := range r.protocols {
		p.RoutesChanged(r.now, reshaped)
	}
}

package router

import (
	"errors"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// This file carries the router's own messages to any relay. They are lost if a link on the way fails.

type errand uint8

const (
	question    errand = iota + 1 // of a survey
	answer                        // to it
	subscribe                     // serve the group to me, who am outside its scope
	subscribed                    // I do
	unsubscribe                   // stop
	recall                        // send me what you have had of it lately, and for a while what you get
	refill                        // send me a gap in one of its flows
)

// byVirtualGroup says that the subscriber has joined the virtual group, and needs no tunnel. The
// proxy does not go by its own configuration for that, which may have changed since the visit began.
const byVirtualGroup = 1

// note is about a group. One to a region is for the first relay of it on the way.
type note struct {
	errand
	hops     uint8
	from, to linkstate.ID
	number   uint32 // of a survey; of a recall or a refill, how many milliseconds back; of a subscription, byVirtualGroup or 0
	group    routing.Group
	body     []byte
}

func (r *Router) sendNote(to linkstate.ID, m note) {
	m.hops, m.from, m.to = routing.MaxHops, r.self, to
	r.passNote(m)
}

func (r *Router) passNote(m note) {
	next, _, ok := r.routes.Path(m.to)
	switch {
	case !ok || m.hops == 0:
	case next != 0:
		b := wire.U32(wire.U32(wire.U32([]byte{byte(m.errand), m.hops - 1}, m.from), m.to), m.number)
		r.sender(routedType)(next, append(m.group.Append(b), m.body...))
	case m.errand <= answer:
		r.onSurvey(m)
	case m.errand == subscribed:
		r.onSubscribed(m)
	case m.errand > refill || !r.routes.Reaches(m.from) || !r.cfg.Serves(m.from, m.group) || !r.cfg.Serves(r.self, m.group) || m.group.Virtual:
	case m.errand == refill:
		r.onRefill(m)
	default:
		r.onRequest(m)
	}
}

func (r *Router) receiveRouted(message []byte) error {
	in := wire.NewReader(message)
	m := note{errand: errand(in.U8()), hops: in.U8(), from: linkstate.ID(in.U32()), to: linkstate.ID(in.U32()), number: in.U32()}
	if m.group, m.body = routing.CutGroup(in.Rest()); !m.group.Addr.IsValid() {
		return errors.New("a message is cut short")
	}
	r.passNote(m)
	return nil
}

package router

import (
	"cmp"
	"errors"
	"math"
	"net/netip"
	"time"

	"github.com/avsync/avsync/internal/wire"
	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/linkstate"
)

// Survey is every relay's answer to what it does for a group.
type Survey struct {
	// Answers has a nil entry for each relay that has yet to answer.
	Answers map[linkstate.ID]*Answer
	Pending int
	id      uint32
}

// Answer is one relay's place in a group.
type Answer struct {
	cmmr.Place
	// Uplink is the link to its parent, or toward its target. Its To is 0 if there is none.
	Uplink Link
}

const (
	question = iota
	answer
)

// Survey asks all the relays in reach about a group. The result fills in as they
// answer, until [Router.EndSurvey].
func (r *Router) Survey(now time.Time, group netip.Addr) *Survey {
	r.now = now
	s := &Survey{Answers: map[linkstate.ID]*Answer{r.self: r.answer(group)}, id: r.random.Uint32()}
	r.surveys[s.id] = s
	for a := range r.routes.Adverts() {
		if a.Origin != r.self && r.routes.Reaches(a.Origin) {
			s.Answers[a.Origin] = nil
			s.Pending++
			r.sendSurvey(question, maxHops, r.self, a.Origin, wire.Addr(wire.U32(nil, s.id), group))
		}
	}
	r.flush()
	return s
}

// EndSurvey stops filling a survey in.
func (r *Router) EndSurvey(s *Survey) { delete(r.surveys, s.id) }

func (r *Router) answer(group netip.Addr) *Answer {
	a := &Answer{Place: r.trees.Place(group)}
	toTarget, _, _ := r.routes.Path(a.Target)
	if n := r.neighbour(cmp.Or(a.Parent, toTarget)); n != nil {
		a.Uplink = n.link()
	}
	return a
}

func (r *Router) sendSurvey(kind, hops uint8, from, to linkstate.ID, body []byte) {
	next, _, _ := r.routes.Path(to)
	if n := r.neighbour(next); n != nil && n.up && hops > 0 {
		n.channel.queue(surveyType, append(wire.U32(wire.U32([]byte{kind, hops - 1}, from), to), body...))
	}
}

func (r *Router) receiveSurvey(message []byte) error {
	in := wire.NewReader(message)
	kind, hops, from, to := in.U8(), in.U8(), linkstate.ID(in.U32()), linkstate.ID(in.U32())
	switch {
	case to != r.self:
		r.sendSurvey(kind, hops, from, to, in.Rest())
	case kind == question:
		r.sendSurvey(answer, maxHops, r.self, from, r.answerTo(in.U32(), in.Addr()))
	case kind == answer:
		s, a := r.surveys[in.U32()], readAnswer(&in)
		if s != nil && in.OK() {
			if old, asked := s.Answers[from]; asked && old == nil {
				s.Answers[from] = a
				s.Pending--
			}
		}
	}
	if !in.OK() {
		return errors.New("a survey is cut short")
	}
	return nil
}

const onTreeBit, memberBit = 1, 2

func (r *Router) answerTo(id uint32, group netip.Addr) []byte {
	a, bits := r.answer(group), byte(0)
	if a.OnTree {
		bits |= onTreeBit
	}
	if a.Member {
		bits |= memberBit
	}
	b := wire.U32(wire.U32(wire.U32(append(wire.U32(nil, id), bits), a.Parent), a.Target), a.Uplink.To)
	return a.Uplink.Out.appendTo(a.Uplink.In.appendTo(wire.U32(b, uint32(min(a.Uplink.RoundTrip.Microseconds(), math.MaxUint32)))))
}

func readAnswer(in *wire.Reader) *Answer {
	bits := in.U8()
	return &Answer{
		Place:  cmmr.Place{OnTree: bits&onTreeBit != 0, Member: bits&memberBit != 0, Parent: linkstate.ID(in.U32()), Target: linkstate.ID(in.U32())},
		Uplink: Link{To: linkstate.ID(in.U32()), Up: true, RoundTrip: time.Duration(in.U32()) * time.Microsecond, In: readQuality(in), Out: readQuality(in)},
	}
}

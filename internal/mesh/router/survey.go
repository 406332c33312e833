package router

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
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
	routing.Place
	// Uplink is the link to its parent, or toward its target. Its To is 0 if there is none.
	Uplink Link
}

// Survey asks all the relays in reach, and in its scope, about a group. The result fills in as they
// answer, until [Router.EndSurvey].
func (r *Router) Survey(now time.Time, group routing.Group) *Survey {
	r.now = now
	s := &Survey{Answers: map[linkstate.ID]*Answer{}, id: r.random.Uint32()}
	r.surveys[s.id] = s
	asked := slices.Collect(r.cfg.Regions.Relays(group.Span()))
	for a := range r.routes.Levels()[0].Reached() {
		asked = append(asked, a.Origin)
	}
	slices.Sort(asked)
	for _, id := range slices.Compact(asked) {
		if r.routes.Reaches(id) && !r.cfg.Regions.IsRegion(id) {
			s.Answers[id] = nil
			s.Pending++
			r.sendNote(id, note{errand: question, number: s.id, group: group})
		}
	}
	r.flush()
	return s
}

// EndSurvey stops filling a survey in.
func (r *Router) EndSurvey(s *Survey) { delete(r.surveys, s.id) }

func (r *Router) onSurvey(m note) {
	if m.errand == question {
		r.sendNote(m.from, note{errand: answer, number: m.number, group: m.group, body: r.answer(m.group)})
		return
	}
	in := wire.NewReader(m.body)
	if s, a := r.surveys[m.number], readAnswer(&in); s != nil && in.OK() {
		if old, asked := s.Answers[m.from]; asked && old == nil {
			s.Answers[m.from] = a
			s.Pending--
		}
	}
}

const onTreeBit, memberBit = 1, 2

func (r *Router) answer(group routing.Group) []byte {
	a, bits := Answer{Place: r.Place(group)}, byte(0)
	toTarget, _, _ := r.routes.Path(a.Target)
	if n := r.neighbour(cmp.Or(a.Parent, toTarget)); n != nil {
		a.Uplink = n.link()
	}
	if a.OnTree {
		bits |= onTreeBit
	}
	if a.Member {
		bits |= memberBit
	}
	b := wire.U32(wire.U32(wire.U32([]byte{bits}, a.Parent), a.Target), a.Uplink.To)
	b = a.Uplink.Out.appendTo(a.Uplink.In.appendTo(wire.U32(b, uint32(min(a.Uplink.RoundTrip.Microseconds(), math.MaxUint32)))))
	return a.Uplink.Repair.Out.Append(a.Uplink.Repair.In.Append(b))
}

func readAnswer(in *wire.Reader) *Answer {
	bits := in.U8()
	a := &Answer{
		Place:  routing.Place{OnTree: bits&onTreeBit != 0, Member: bits&memberBit != 0, Parent: linkstate.ID(in.U32()), Target: linkstate.ID(in.U32())},
		Uplink: Link{To: linkstate.ID(in.U32()), Up: true, RoundTrip: time.Duration(in.U32()) * time.Microsecond, In: readQuality(in), Out: readQuality(in)},
	}
	if in.Len() > 0 { // a release with no repair ends here
		a.Uplink.Repair = repair.Stats{In: repair.ReadCounts(in), Out: repair.ReadCounts(in)}
	}
	return a
}

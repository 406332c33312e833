package receiver

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/srtp"
	"github.com/avsync/avsync/transport"
)

// Together has a receiver play in step with the group's others that do.
type Together struct {
	// Name and ClocksAgree are as in [intermedia.RoomConfig].
	Name        string
	ClocksAgree bool
}

// ErrNoGroup is the error for [Together] on a source that is not live multicast.
var ErrNoGroup = errors.New("rooms play together by talking on the stream's multicast group, and this source has none")

// together is the receiver as one room among others.
type together struct {
	*intermedia.Room
	session *session // that carries the rooms' RTCP
	stream  *stream
	member  *intermedia.Member
	// filtered is set if the session hears only its sources, so that the rooms need a socket of their own.
	// That gets the sender's RTCP too, and so has a replay window of its own, in crypto.
	filtered bool
	crypto   *srtp.Session
	step     intermedia.Step // as last seen
	// What the user was last told.
	alone, bare bool
}

func (r *Receiver) newTogether(cname string) (*together, error) {
	i := slices.IndexFunc(r.sessions, func(s *session) bool { return s.RTCP.Addr().IsMulticast() })
	if i < 0 {
		return nil, ErrNoGroup
	}
	playing, _ := r.cfg.Playout.Resolve() // it has been validated
	t := &together{session: r.sessions[i], filtered: len(r.sessions[i].Sources) > 0, Room: intermedia.NewRoom(r.now, intermedia.RoomConfig{
		Name: r.cfg.Together.Name, ClocksAgree: r.cfg.Together.ClocksAgree,
		SSRC: r.sessions[i].rtcp.SSRC(), CNAME: cname, MaxDelay: playing.MaxDelay, Rand: r.cfg.Rand,
	})}
	if t.filtered && t.session.crypto != nil {
		t.crypto = srtp.NewSession(t.session.Keys...)
	}
	return t, nil
}

// keepTogether chooses the stream to keep step by, as every other room does.
func (r *Receiver) keepTogether() {
	t := r.together
	if t == nil {
		return
	}
	rank := func(s *stream) int {
		fresh := s.lastPacket.IsZero() || !s.left && r.now.Sub(s.lastPacket) < replacedAfter
		switch {
		case !fresh && s != t.stream, !Plays(s.format), !s.isFrom(r.cfg.Sender), len(s.session.bare) > 0:
			return 4 // with no RTP, each room makes up its own timestamps
		case s.format.Kind == media.Video:
			return 3
		case !fresh: // it may only have paused
			return 2
		}
		return 1
	}
	var chosen *stream
	var member *intermedia.Member
	for _, s := range r.streams {
		if rank(s) < 4 && (chosen == nil || cmp.Or(rank(s)-rank(chosen), s.session.index-chosen.session.index, cmp.Compare(s.ssrc, chosen.ssrc)) < 0) {
			chosen, member = s, s.member
		}
	}
	if member != t.member {
		if t.stream, t.member = chosen, member; chosen == nil {
			t.Follow(r.now, nil, 0)
		} else {
			t.Follow(r.now, member, chosen.ssrc)
		}
	}
	r.warnOfStep()
}

// warnOfStep tells the user when the room falls out of step, and why, and when it is back.
func (r *Receiver) warnOfStep() {
	t := r.together
	if t.member == nil && !t.bare && slices.ContainsFunc(r.streams, func(s *stream) bool { return len(s.session.bare) > 0 }) {
		t.bare = true
		r.cfg.Warn("this room plays alone, as MPEG-TS without RTP has no timestamps for the rooms to agree on; send it in RTP")
	}
	if t.member == nil || r.cfg.Mode != intermedia.Intermedia {
		return
	}
	was := t.step
	switch t.step, _ = t.member.Step(r.now); {
	case t.step == intermedia.Alone && !t.alone:
		t.alone = true
		cause := "it cannot keep in step with the others within --max-delay; raise that in every room, or mend this room's path"
		if !r.cfg.Together.ClocksAgree && slices.ContainsFunc(t.Status(r.now), func(s intermedia.RoomStatus) bool { return s.Self && !s.Leads && s.Doubt == 0 }) {
			cause = "it hears the others but they do not answer; raise its --ttl, and check that it may send to the group"
			if was == intermedia.InStep {
				cause = "it has met rooms that keep another clock; it will join them once it has learnt that"
			}
		}
		r.cfg.Warn("this room plays alone, as " + cause)
	case t.step == intermedia.InStep && t.alone:
		t.alone = false
		r.cfg.Warn("this room is in step with the others again")
	}
}

func (r *Receiver) hearRooms(ses *session, d transport.Datagram) {
	if t := r.together; t != nil && ses == t.session.primary && !t.filtered {
		t.hear(d)
	}
}

// hearUnfiltered takes a datagram from the rooms' own socket. Anything but their messages is dropped, as the filter would have.
func (t *together) hearUnfiltered(d transport.Datagram) {
	if transport.Classify(d.Data) != transport.RTCP {
		return
	}
	var err error
	if t.crypto != nil {
		d.Data, err = t.crypto.Open(d.Arrival, d.Data)
	}
	if err == nil {
		t.hear(d)
	}
}

func (t *together) hear(d transport.Datagram) {
	if packets, err := rtcp.Unmarshal(d.Data); err == nil {
		t.Receive(d.Arrival, packets)
	}
}

// TellRooms passes send what is due for the other rooms, and returns when to call it next, or zero for never.
// now must be read just before, as the message carries it.
func (r *Receiver) TellRooms(now time.Time, send Send) time.Time {
	t := r.together
	if t == nil {
		return time.Time{}
	}
	if packets := t.Poll(now); packets != nil {
		if datagram, err := rtcp.Marshal(packets); err == nil {
			send(t.session.index, t.session.seal(datagram), t.session.RTCP)
		}
	}
	return t.Deadline()
}

// RoomReport describes one of the rooms that play together.
type RoomReport struct {
	Name      string  `json:"name"`
	SSRC      uint32  `json:"ssrc"`
	State     string  `json:"state"`
	Self      bool    `json:"self"`
	Leads     bool    `json:"leads"`
	SetsDelay bool    `json:"sets_delay"`
	Offset    float64 `json:"offset_ms"`
	Doubt     float64 `json:"offset_error_ms"`
	Wait      float64 `json:"wait_ms"`
}

// Label returns the room's name, and its part among the others.
func (r RoomReport) Label() string {
	label := cmp.Or(r.Name, fmt.Sprintf("%08x", r.SSRC))
	if r.Self {
		label += " (this one)"
	}
	return label
}

// Role says whether the room is in step, and whether it leads or sets the delay.
func (r RoomReport) Role() string {
	role := r.State
	if r.Leads {
		role += ", keeps the clock"
	}
	if r.SetsDelay {
		role += ", sets the delay"
	}
	return role
}

func (r *Receiver) rooms() (rooms []RoomReport) {
	if r.together == nil {
		return nil
	}
	for _, s := range r.together.Status(r.now) {
		rooms = append(rooms, RoomReport{
			Name: s.Name, SSRC: s.SSRC, State: s.Step.String(), Self: s.Self, Leads: s.Leads, SetsDelay: s.Slowest,
			Offset: round(millis(s.Offset)), Doubt: round(millis(s.Doubt)), Wait: round(millis(s.Wait)),
		})
	}
	return rooms
}

package intermedia

import (
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/intermedia/internal/idms"
)

// This file ties a room to the stream that it plays. An offset here is the time at which sound is
// heard, less its media time.

// Step says how a group stands with the other rooms.
type Step uint8

const (
	// Alone plays by its own clock: it is in no [Room], or cannot keep in step within its MaxDelay.
	Alone Step = iota
	// Joining has yet to learn the common clock or the schedule. It should not be heard.
	Joining
	// InStep plays by the rooms' schedule.
	InStep
)

func (s Step) String() string { return [...]string{"alone", "joining", "in step"}[min(s, InStep)] }

// Step returns how the stream's group stands with the other rooms. While it is in step, the
// schedule gains on our clock at the given rate, and an output should follow it as closely as it can.
func (m *Member) Step(now time.Time) (_ Step, gain float64) {
	r := m.group.room
	if r == nil || m.mode != Intermedia {
		return Alone, 0
	}
	if r.stream.step == InStep {
		gain = -r.schedule.slope(r.common(r.since(now) + m.latency))
	}
	return r.stream.step, gain
}

// roomStream is the stream by which the rooms keep step.
type roomStream struct {
	member      *Member
	ssrc        uint32
	payloadType uint8
	step        Step
	since       time.Duration // when that last changed, or was last borne out
	patience    time.Duration // with joining

	// These are offsets by our own clock, as the group was last aligned: the earliest
	// at which it could play, and that of its fastest packets.
	earliest, fastest time.Duration
	aligned           bool
	// needs holds recent values of earliest. Their median leaves out a stall that has been waited for.
	// The output's latency is added afterward, as a change in that counts at once.
	needs   [15]time.Duration
	samples int
	need    time.Duration
	jitter  time.Duration // how far its packets usually are behind the fastest
	packets int
	// A new buffer is cautious, which is no reason to move a schedule that served the last stream.
	// So until trusted, or until a packet is late, the room asks for no more than it has.
	trusted time.Duration
}

const (
	// A room is in step once its common clock rests on leastTrips round trips and is this good, or on enoughTrips.
	goodDoubt               = 25 * time.Microsecond
	leastTrips, enoughTrips = 5, 16
	// longestJoin is how long a room stays silent for want of a schedule or a clock, beyond the time that those trips take.
	longestJoin = 20 * time.Second
	// A room that the schedule leaves more than shortfall short, for longer than forbearance, plays alone.
	shortfall, forbearance = 30 * time.Millisecond, 5 * time.Second
)

// Follow keeps m's group in step by m's packets, which have the given SSRC. All rooms must follow the
// same stream, which is best the sound. Call it again when the stream is replaced, and with nil when there is none.
func (r *Room) Follow(now time.Time, m *Member, ssrc uint32) {
	s := &r.stream
	if s.member != nil {
		s.member.group.room = nil
		s.member.group.align(now)
	}
	if s.member == nil || m == nil || s.member.buf != m.buf {
		*s = roomStream{step: Joining, since: r.since(now)}
		r.schedule.restart()
		for _, p := range r.peers {
			p.hasNeed = false
		}
	}
	if s.member, s.ssrc = m, ssrc; m != nil {
		m.group.room, r.tendAt = r, r.since(now)
		m.group.align(now)
	}
}

// arrive notes a packet of any of the group's streams.
func (r *Room) arrive(now time.Time, m *Member, p *rtp.Packet) {
	s := &r.stream
	if r.traffic.add(now, len(p.Payload)); m != s.member {
		return
	}
	if s.payloadType = p.PayloadType; !s.measured() { // its first sound may be due before the next turn
		r.tendAt, r.voice.countAt = r.since(now), r.since(now)
	}
	if own, running := m.buf.Clock(now); running {
		media, _ := m.buf.MediaTime(m.lastTimestamp)
		t, behind := r.since(now), min(max(own.Media+own.Delay-media, 0), time.Second)
		s.packets = min(s.packets+1, 256)
		if s.jitter += (behind - s.jitter) / time.Duration(s.packets); t < s.trusted && s.fastest+behind > r.due(t) {
			s.trusted = 0
		}
	}
}

// pin is told how far the group's clock is behind the followed stream's own, and returns how much further the schedule wants it.
func (r *Room) pin(now time.Time, held time.Duration) time.Duration {
	s, t := &r.stream, r.since(now)
	m := s.member
	own, running := m.buf.Clock(now)
	if s.aligned = running; !running {
		return 0
	}
	offset := t - own.Media + m.latency - m.offset
	if s.earliest, s.fastest = offset+held, offset-own.Delay; s.step != InStep {
		return 0
	}
	return r.due(t+m.latency) - s.earliest
}

// due returns the schedule's offset by our own clock.
func (r *Room) due(t time.Duration) time.Duration {
	ahead := r.clock.Ahead(t)
	return r.schedule.at(t-ahead) + ahead
}

// arrived is the offset at which the fastest packets come, before any output has them.
func (s *roomStream) arrived() time.Duration { return s.fastest - s.member.latency + s.member.offset }

func (s *roomStream) measured() bool { return s.samples > 0 }

// flowing reports whether the stream has lately brought a frame.
func (s *roomStream) flowing(now time.Time) bool {
	return s.member != nil && now.Sub(s.member.lastSeen) <= idleAfter
}

func (s *roomStream) measure(now time.Time) {
	if s.member == nil {
		return
	}
	if s.member.group.align(now); !s.aligned || !s.flowing(now) {
		return
	}
	s.needs[s.samples%len(s.needs)] = s.earliest - s.member.latency
	s.samples++
	sorted, n := s.needs, min(s.samples, len(s.needs))
	slices.Sort(sorted[:n])
	s.need = sorted[n/2] + s.member.latency
}

// need returns our own earliest offset, by the common clock.
func (r *Room) need(t time.Duration) time.Duration { return r.stream.need - r.clock.Ahead(t) }

// limit returns the latest offset that our MaxDelay allows, by the common clock.
func (r *Room) limit(t time.Duration) time.Duration {
	return r.stream.fastest + r.cfg.MaxDelay - r.clock.Ahead(t)
}

// knowsClock reports whether the common clock is good enough to be heard by.
func (r *Room) knowsClock() bool {
	doubt, timed := r.clock.Doubt()
	trips := r.clock.Trips()
	return timed && (r.election.leads || r.cfg.ClocksAgree || r.election.learnt || trips >= leastTrips && doubt <= goodDoubt || trips >= enoughTrips)
}

// review decides whether the room plays by the schedule.
func (r *Room) review(t time.Duration) {
	s := &r.stream
	if s.step == Joining {
		s.patience = max(s.patience, longestJoin+2*enoughTrips*min(r.interval(), time.Duration(len(r.peers))*time.Second/4))
	}
	if !s.measured() || !r.schedule.known || s.step != InStep && !r.knowsClock() {
		if s.step == InStep || s.step == Joining && t-s.since > s.patience {
			s.step = Alone
		}
		return
	}
	due, need, limit := r.due(t), s.need, s.fastest+r.cfg.MaxDelay
	switch short := need - due; {
	case due > limit, r.need(t) > r.schedule.limit+shortfall:
		s.step = Alone
	case short <= 2*s.jitter, s.step == InStep && r.need(t)-r.schedule.end() <= shortfall:
		s.step, s.since, r.election.learnt = InStep, t, true
	case s.step == InStep && t-s.since > forbearance, s.step == Joining && t-s.since > s.patience:
		s.step = Alone
	}
}

// mediaOf returns the media time of the packet that a message reports, if it is of our stream.
func (s *roomStream) mediaOf(m *idms.Message) (time.Duration, bool) {
	if s.member == nil || !m.HasReport || m.Report.Source != s.ssrc {
		return 0, false
	}
	return s.member.buf.MediaTime(m.Report.Timestamp)
}

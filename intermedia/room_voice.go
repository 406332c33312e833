package intermedia

import (
	"math"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/intermedia/internal/idms"
)

// This file says what a room sends, and how often.

const (
	// roomShare is the rooms' share of the stream's bandwidth. RFC 3550 gives receivers 3.75%, and they have other RTCP too.
	roomShare = 0.03
	// The leader has from leastLead to mostLead of that. A crowd needs the rest more, as each room must be answered.
	leastLead, mostLead = 0.12, 0.45
	// leastBandwidth, in bytes a second, keeps the common clock between streams.
	leastBandwidth = 120

	// A room that is joining, or whose clock is in doubt, has more of the rest than one that has settled.
	joiningWeight, doubtingWeight, settledWeight = 16, 4, 1
	settledDoubt                                 = 50 * time.Microsecond
	// Nobody sends more often than this, and a settled room needs no more than the second.
	leastInterval, settledInterval = 50 * time.Millisecond, 500 * time.Millisecond
	// nameInterval is how often a room says its name.
	nameInterval = 3 * time.Second
	maxEchoes    = 64
	// usualSize is that of a message, with its IP and UDP headers.
	usualSize = 160
)

type voice struct {
	sent, named time.Duration
	spoken      int
	spread      float64 // the next interval, as a share of the mean
	size        float64 // of our messages, with their IP and UDP headers
	weight      int     // in our last message
	weights     int     // of all rooms but the leader

	// The stream's bytes a second, and what it had brought by countedAt.
	bandwidth float64
	counted   int
	countedAt time.Duration
	countAt   time.Duration

	echoes []echo           // that the leader owes
	asked  [8]time.Duration // when our last messages were sent
}

type echo struct {
	idms.Echo
	arrived time.Duration
}

// hurry brings the next message forward, as far as its interval may vary.
func (v *voice) hurry() { v.spread = min(v.spread, 0.5) }

// owe notes a message that the leader will answer.
func (v *voice) owe(m *idms.Message, t time.Duration) {
	if len(v.echoes) < maxEchoes {
		v.echoes = append(v.echoes, echo{idms.Echo{To: m.From, Sent: idms.Short(m.Sent)}, t})
	}
}

// answered returns when we sent the message that an echo answers. Each is answered once.
func (v *voice) answered(short uint32) (time.Duration, bool) {
	i := slices.IndexFunc(v.asked[:], func(sent time.Duration) bool { return sent > 0 && idms.Short(sent) == short })
	if i < 0 {
		return 0, false
	}
	sent := v.asked[i]
	v.asked[i] = 0
	return sent, true
}

// count measures the stream, and forgets the rooms that have gone.
func (r *Room) count(t time.Duration) {
	v, weights := &r.voice, 0
	for ssrc, p := range r.peers {
		if t-p.heard > p.patience {
			delete(r.peers, ssrc)
		} else {
			weights += p.weight
		}
	}
	if r.election.leader == 0 {
		v.weights = weights
	}
	// It is measured often at first, as joining is quicker with more of it.
	if v.countAt = t + time.Second; r.stream.samples < 10 {
		v.countAt = t
	}
	if t-v.countedAt < tendInterval/2 {
		return
	}
	// A pause in the stream must not silence the leader, or it would be taken for dead.
	seconds := (t - v.countedAt).Seconds()
	v.bandwidth = max(float64(r.traffic.bytes-v.counted)/seconds, math.Pow(0.7, seconds)*v.bandwidth)
	v.counted, v.countedAt = r.traffic.bytes, t
}

func (r *Room) weight() int {
	switch doubt, timed := r.clock.Doubt(); {
	case r.election.leads:
		return 0
	case !timed || r.stream.step == Joining:
		return joiningWeight
	case doubt > settledDoubt:
		// The rooms are as far apart as the two least sure, and a variance falls with the number of messages.
		return int(min(max(math.Pow(float64(doubt)/float64(2*settledDoubt), 2), doubtingWeight), joiningWeight))
	}
	return settledWeight
}

// interval returns the mean time between our messages.
func (r *Room) interval() time.Duration {
	leaderShare := max(mostLead*2/float64(max(len(r.peers), 2)), leastLead)
	v, share, least := &r.voice, leaderShare, leastInterval
	if weight := r.weight(); weight > 0 {
		others := v.weights
		if r.election.leader != 0 { // the leader's sum has in it the weight that we last gave, or soon will
			others = max(others-v.weight, 0)
		}
		if share = (1 - leaderShare) * float64(weight) / float64(weight+others); weight == settledWeight {
			least = settledInterval
		}
	} else if v.weights == 0 && r.schedule.known { // it has only to be found
		least = listening / 2
	}
	return max(v.spacing(max(v.size, usualSize), share), least)
}

// spacing returns the time between messages of some size that take a share of the rooms' bandwidth.
func (v *voice) spacing(size, share float64) time.Duration {
	return time.Duration(size / (share * max(roomShare*v.bandwidth, leastBandwidth)) * float64(time.Second))
}

// patience returns how long a room may be silent before it is taken for dead. The interval that it
// claims is believed up to a few times a settled room's, or one bad message could keep it alive for hours.
func (r *Room) patience(claimed time.Duration) time.Duration {
	settled := max(r.voice.spacing(usualSize, 1/float64(max(r.voice.weights, 0)+1)), settledInterval)
	return time.Second + missedMessages*min(claimed, 4*settled)
}

// sendAt returns when the next message is due. It is worked out anew each time, as in RFC 3550 (6.3.6), so a crowd that starts together soon slows down.
func (r *Room) sendAt() time.Duration {
	if r.election.clock == 0 && r.stream.samples < 2 {
		return math.MaxInt64
	}
	spread := r.voice.spread
	if r.voice.spoken == 0 {
		spread = float64(r.cfg.SSRC%1024) / 1024
	}
	return r.voice.sent + time.Duration(spread*float64(r.interval()))
}

func (r *Room) speak(now time.Time) []rtcp.Packet {
	v, s, e, t := &r.voice, &r.stream, &r.election, r.since(now)
	m := idms.Message{
		From: r.cfg.SSRC, CNAME: r.cfg.CNAME, Sent: t, Interval: r.interval(), Weight: uint8(r.weight()),
		InStep: s.step == InStep, Alone: s.step == Alone && s.member != nil, Jitter: s.jitter, Leads: e.leads,
	}
	if v.spoken == 0 || t-v.named >= nameInterval {
		m.Name, v.named = r.cfg.Name, t
	}
	var media time.Duration
	doubt, timed := r.clock.Doubt()
	if m.Doubt = doubt; timed && s.measured() {
		member, ahead := s.member, r.clock.Ahead(t)
		media, m.HasReport = member.buf.MediaTime(member.lastTimestamp)
		// The group is pinned for when its sound is heard, and the others compare with the schedule as it is now.
		gliding := r.due(t+member.latency) - r.due(t)
		if s.step != InStep {
			gliding = 0
		}
		m.Report = idms.Report{
			Source: s.ssrc, Timestamp: member.lastTimestamp, PayloadType: s.payloadType,
			Arrived: media + s.arrived() - ahead,
			Heard:   media + s.earliest + member.group.shift + member.lag - gliding - ahead, Needed: media + s.need - ahead,
		}
	}
	if p := &r.schedule; e.leads {
		m.Sent = r.common(t)
		m.Lead = idms.Lead{
			Clock: e.clock, Age: t - e.founded, Term: e.term, Weights: uint16(min(v.weights, math.MaxUint16)),
			Planned: p.known && m.HasReport, Due: media + p.from, Move: p.move, At: p.start, Step: p.step, Limit: media + p.limit,
		}
		if p.over(m.Sent - notice/4) {
			m.Lead.Due, m.Lead.Move, m.Lead.At = media+p.at(m.Sent), 0, m.Sent
		}
		for _, owed := range v.echoes {
			owed.Held = t - owed.arrived
			m.Lead.Echoes = append(m.Lead.Echoes, owed.Echo)
		}
	}
	packets, size := m.Packets(), 28.0
	for _, p := range packets {
		size += float64(p.MarshalSize())
	}
	v.asked[v.spoken%len(v.asked)] = t
	v.spoken, v.weight = v.spoken+1, int(m.Weight)
	v.size += (size - v.size) / float64(min(v.spoken, 8))
	v.sent, v.spread, v.echoes = t, 0.5+r.cfg.Rand.Float64(), v.echoes[:0]
	return packets
}

package intermedia

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/intermedia/internal/clocksync"
	"github.com/avsync/avsync/intermedia/internal/idms"
)

// RoomConfig sets up a [Room]. The zero value works.
type RoomConfig struct {
	// Name is what the other rooms call this one. At most 64 bytes of it are sent.
	Name string
	// SSRC and CNAME are those of the receiver's other RTCP. By default they are random.
	SSRC  uint32
	CNAME string
	// MaxDelay is the longest that the other rooms may make this one's fastest packets wait. The default is 2 s.
	MaxDelay time.Duration
	// ClocksAgree says that every room's wall clock is right, as with PTP. They are then
	// used as they are, so that a path which is slower one way than the other does no harm.
	ClocksAgree bool
	// Rand spreads the room's messages. The default is seeded at random.
	Rand *rand.Rand
}

// Room plays a [Group] in step with the other receivers of its stream, for multi-room audio. It is
// the group playback clock again, with receivers for members: all play at the slowest one's delay.
//
// The rooms talk in RTCP on the stream's multicast group. Pass what arrives there to [Room.Receive],
// and at each [Room.Deadline] send what [Room.Poll] returns. One room leads: the others learn its clock
// from round trips, and it tells them when to play. Any can take over, so there is no server.
//
// A Room does no I/O and reads no clock. It is not safe for concurrent use, with itself or with the
// group; with a [Player], call it inside [Track.Do].
type Room struct {
	cfg   RoomConfig
	epoch time.Time // our own clock counts from here
	clock *clocksync.Clock

	stream   roomStream
	traffic  traffic
	schedule schedule
	election election
	voice    voice
	peers    map[uint32]*peer
	tendAt   time.Duration
	message  idms.Message
}

// peer is another room.
type peer struct {
	RoomStatus
	met, heard, patience time.Duration
	weight               int
	jitter               time.Duration
	// need is its earliest offset for the stream that we follow, if it has said.
	need    time.Duration
	hasNeed bool
}

const (
	maxRooms, maxName = 1024, 64
	tendInterval      = 100 * time.Millisecond
	// A room that has missed this many of its messages has gone.
	missedMessages = 8
)

// NewRoom returns a room that follows no stream yet.
func NewRoom(now time.Time, cfg RoomConfig) *Room {
	if cfg.Rand == nil {
		cfg.Rand = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	}
	cfg.SSRC, cfg.MaxDelay = cmp.Or(cfg.SSRC, cfg.Rand.Uint32()|1), cmp.Or(cfg.MaxDelay, 2*time.Second)
	cfg.CNAME, cfg.Name = cmp.Or(cfg.CNAME, randomName(cfg.Rand)), cutName(cfg.Name)
	return &Room{cfg: cfg, epoch: now, clock: clocksync.Unknown(), peers: map[uint32]*peer{}}
}

// cutName bounds a name, and leaves no part of a character at its end.
func cutName(name string) string { return strings.ToValidUTF8(name[:min(len(name), maxName)], "") }

func randomName(random *rand.Rand) string {
	name := make([]byte, 16)
	for i := range name {
		name[i] = 'a' + byte(random.IntN(26))
	}
	return string(name)
}

// since reads our own clock.
func (r *Room) since(now time.Time) time.Duration { return now.Sub(r.epoch) }

// common converts a time of our own clock to the one that the rooms share.
func (r *Room) common(t time.Duration) time.Duration { return t - r.clock.Ahead(t) }

// Deadline returns when [Room.Poll] next has work. Any call to the room can change it.
func (r *Room) Deadline() time.Time { return r.epoch.Add(min(r.tendAt, r.sendAt())) }

// Poll returns a compound RTCP packet if one is due. Send it at once, as it carries the time.
func (r *Room) Poll(now time.Time) []rtcp.Packet {
	t := r.since(now)
	if t >= r.tendAt {
		r.tendAt = t + tendInterval
		r.tend(now)
	}
	if t < r.sendAt() {
		return nil
	}
	return r.speak(now)
}

func (r *Room) tend(now time.Time) {
	t := r.since(now)
	if r.cfg.ClocksAgree {
		r.clock = wallClock(now, t)
	}
	if t >= r.voice.countAt {
		r.count(t)
	}
	r.stream.measure(now)
	r.elect(now)
	if r.carryOver(t); r.election.leads {
		r.plan(t)
	}
	r.review(t)
}

// wallClock returns the common clock that reads as our wall clock does now.
func wallClock(now time.Time, t time.Duration) *clocksync.Clock {
	return clocksync.Exact(t - time.Duration(now.UnixNano()) - unixEpoch*time.Second)
}

// Receive takes a compound RTCP packet that arrived on the group. It ignores all but the rooms'.
func (r *Room) Receive(arrival time.Time, packets []rtcp.Packet) {
	m, t := &r.message, r.since(arrival)
	if !m.Parse(packets) || m.From == r.cfg.SSRC || m.From == 0 { // which stands for no leader
		return
	}
	p := r.peers[m.From]
	if p == nil {
		if len(r.peers) == maxRooms {
			return
		}
		p = &peer{RoomStatus: RoomStatus{SSRC: m.From}, met: t}
		r.peers[m.From] = p
	}
	r.voice.weights += int(m.Weight) - p.weight
	p.heard, p.patience, p.weight, p.jitter = t, r.patience(m.Interval), int(m.Weight), m.Jitter
	p.Name, p.Leads, p.Doubt, p.Step = cmp.Or(cutName(m.Name), p.Name), m.Leads, m.Doubt, stepOf(m)
	if r.hearRival(t, m); r.election.leads && !m.Leads {
		r.voice.owe(m, t)
	} else if m.Leads && m.From == r.election.leader {
		r.hearLeader(arrival, m)
	}
	media, ok := r.stream.mediaOf(m)
	if p.hasNeed, p.Offset = ok, 0; ok {
		if p.need = m.Report.Needed - media; r.schedule.known && m.InStep {
			p.Offset = m.Report.Heard - media - r.schedule.at(r.common(t))
		}
	}
}

func stepOf(m *idms.Message) Step {
	switch {
	case m.Alone:
		return Alone
	case m.InStep:
		return InStep
	}
	return Joining
}

// hearLeader learns the common clock from a message, and takes its schedule.
func (r *Room) hearLeader(arrival time.Time, m *idms.Message) {
	t := r.since(arrival)
	r.voice.weights, r.election.founded = int(m.Lead.Weights), t-m.Lead.Age
	if !r.cfg.ClocksAgree {
		r.clock.Received(m.Sent, t, r.traffic.gapBefore(arrival))
		for _, e := range m.Lead.Echoes {
			if e.To != r.cfg.SSRC {
				continue
			}
			if sent, ok := r.voice.answered(e.Sent); ok {
				r.clock.Delivered(sent, m.Sent-e.Held)
			}
		}
	}
	if media, ok := r.stream.mediaOf(m); ok && m.Lead.Planned {
		l, s, old := &m.Lead, &r.schedule, r.schedule
		s.adopt(m.Sent, plan{from: l.Due - media, move: l.Move, start: l.At, step: l.Step}, l.Limit-media)
		// A sound leader comes down in short glides. To bear with one that leaps to before our packets would be silence.
		if r.stream.step == InStep && !old.guessed && min(old.end(), r.need(t))-s.end() > shortfall {
			r.stream.step = Alone
		}
	}
	if m.HasReport || !r.stream.flowing(arrival) {
		r.election.served = t
	}
}

// RoomStatus describes one room.
type RoomStatus struct {
	Name string
	SSRC uint32
	Step Step
	// Self marks the room that gives the list, Leads the one whose clock the others
	// follow, and Slowest the one that sets the delay.
	Self, Leads, Slowest bool
	// Offset is how much later than the schedule the room plays, by its own reckoning of the
	// common clock. Doubt is the standard error of that reckoning, on a path that is the same both ways.
	Offset, Doubt time.Duration
	// Wait is how much longer than it needs the room waits for the others.
	Wait time.Duration
}

// Status lists the rooms that have lately been heard, and this one, in the order of their names.
func (r *Room) Status(now time.Time) []RoomStatus {
	t := r.since(now)
	due := r.schedule.at(r.common(t))
	self := peer{RoomStatus: RoomStatus{Name: r.cfg.Name, SSRC: r.cfg.SSRC, Step: r.stream.step, Self: true, Leads: r.election.leads}}
	if self.Doubt, _ = r.clock.Doubt(); r.stream.measured() {
		self.need, self.hasNeed, self.Offset = r.need(t), true, r.stream.member.lag
	}
	rooms, slowest := make([]RoomStatus, 0, len(r.peers)+1), -1
	add := func(p *peer) {
		if rooms = append(rooms, p.RoomStatus); p.hasNeed && p.Step == InStep && r.schedule.known {
			last := len(rooms) - 1
			if rooms[last].Wait = due - p.need; slowest < 0 || rooms[last].Wait < rooms[slowest].Wait {
				slowest = last
			}
		}
	}
	add(&self)
	for _, p := range r.peers {
		add(p)
	}
	if slowest >= 0 {
		rooms[slowest].Slowest = true
	}
	slices.SortFunc(rooms, func(a, b RoomStatus) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.SSRC, b.SSRC)) })
	return rooms
}

package intermedia

import (
	"slices"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

// Mode says which clock times a stream.
type Mode uint8

const (
	// Intermedia plays by the group's clock. It is the default.
	Intermedia Mode = iota
	// Intramedium plays by the stream's own clock, and holds no other stream back.
	Intramedium
	// Unsynchronised passes frames on as soon as they are whole.
	Unsynchronised
)

// Alignment says how a stream is placed on the group's timeline.
type Alignment string

const (
	// ByReports uses the stream's RTCP sender reports, or the capture times in its packets.
	ByReports Alignment = "sender reports"
	// ByArrival assumes that the fastest packets of all streams take equally long.
	ByArrival Alignment = "arrival"
)

// Status describes a stream's place in its group.
type Status struct {
	Alignment Alignment
	// Hold is how much later than its own clock the stream plays.
	Hold time.Duration
	// Reports is the number of sender reports received, and Rejected the number
	// of those that were empty or disagreed with the others.
	Reports, Rejected int
}

// Member is one stream in a [Group].
type Member struct {
	group  *Group
	buf    *playout.Buffer
	mode   Mode
	offset time.Duration
	// What its output has said, if it has one.
	hasOutput    bool
	latency, lag time.Duration
	// It said so at lagAt, when this media time was due, if its clock was running.
	lagAt    time.Time
	lagMedia time.Duration

	fit     fit
	early   *rtcp.SenderReport // came before the stream's clock was set
	earlyAt time.Time
	reports int
	empty   int
	rate    int // that the fit was made at

	extensions []uint8   // the ids of the header extensions that have capture times
	stampedAt  time.Time // when one was last used

	lastSeen      time.Time // when its latest frame began to arrive
	lastTimestamp uint32
	patience      time.Duration // with its silences
	sparse        bool          // it is video, and is not yet known to move

	// The arrivals of the first report in the fit and of the last, and our time at
	// wall time 0 if the last took no time to come.
	fitFrom, fitTo, wallZero time.Time
	fitPath                  time.Duration // the path at fitTo

	// Set by Group.align.
	active   bool
	reported bool
	delay    time.Duration // of its own clock behind its fastest frames
	path     time.Duration // of its fastest frames behind capture, plus a constant
	hold     time.Duration
}

// Push adds a packet, as [playout.Buffer.Push] does. It can change the deadline
// of every member.
func (m *Member) Push(arrival time.Time, p *rtp.Packet) {
	if sr := m.stamp(arrival, p); sr != nil {
		m.early, m.earlyAt = sr, arrival
	}
	m.buf.Push(arrival, p)
	if len(p.Payload) > 0 && (p.Timestamp != m.lastTimestamp || m.lastSeen.IsZero()) {
		m.seeFrame(arrival, p.Timestamp)
	}
	if m.group.room != nil {
		m.group.room.arrive(arrival, m, p)
	}
	if sr := m.early; sr != nil {
		m.early = nil
		m.place(m.earlyAt, sr)
	}
	m.group.align(arrival)
}

func (m *Member) seeFrame(now time.Time, timestamp uint32) {
	const videoRate = 90000
	switch silence := now.Sub(m.lastSeen); {
	case m.lastSeen.IsZero():
		m.sparse = m.buf.Stats().ClockRate == videoRate
	case silence < slideShow:
		m.sparse = false
	case silence > idleAfter && !m.sparse:
		m.patience = min(2*silence, mostIdle)
	}
	m.lastSeen, m.lastTimestamp = now, timestamp
}

// Report takes in a sender report for this stream. It can change the deadline
// of every member.
func (m *Member) Report(now time.Time, sr *rtcp.SenderReport) {
	m.reports++
	if sr.NTPTime == 0 { // the sender has no wall clock (RFC 3550, 6.4.1)
		m.empty++
		return
	}
	m.place(now, sr)
	m.group.align(now)
}

func (m *Member) place(arrival time.Time, sr *rtcp.SenderReport) {
	media, ok := m.buf.MediaTime(sr.RTPTime)
	if !ok {
		m.early, m.earlyAt = &rtcp.SenderReport{NTPTime: sr.NTPTime, RTPTime: sr.RTPTime}, arrival
		return
	}
	if rate := m.buf.Stats().ClockRate; rate != m.rate {
		m.rate, m.fit = rate, fit{rejected: m.fit.rejected, wary: m.fit.wary}
	}
	wall := m.group.wall(sr.NTPTime)
	if step, off := m.fit.departure(media, wall); off && m.fellBehind(arrival, step) {
		m.group.stepMedia(arrival, step)
	}
	had := len(m.fit.reports)
	step, used := m.fit.add(media, wall)
	if !used {
		return
	}
	// When it is the media clock that stepped, the wall clock keeps pace with ours.
	wallZero := arrival.Add(-wall)
	if explains(step, m.wallZero.Sub(wallZero)) {
		m.group.stepWall(m, step, wallZero, had > 1)
	}
	if had == 0 || step != 0 {
		m.fitFrom = arrival
	}
	m.fitTo, m.wallZero, m.fitPath = arrival, wallZero, m.pathAt(arrival)
}

// pathAt returns how far the stream's fastest frames are behind capture, plus a constant.
func (m *Member) pathAt(now time.Time) time.Duration {
	r, _ := m.buf.Clock(now)
	return now.Sub(m.group.epoch) - m.fit.wall(r.Media+r.Delay)
}

// fellBehind reports whether the stream's packets have come later by about step since its last report.
func (m *Member) fellBehind(now time.Time, step time.Duration) bool {
	return m.fit.known() && explains(step, m.pathAt(now)-m.fitPath)
}

// Deadline returns when [Member.Pop] next has work, as [playout.Buffer.Deadline] does.
func (m *Member) Deadline() (time.Time, bool) { return m.buf.Deadline() }

// Pop returns the next frame if its time has come, as [playout.Buffer.Pop] does.
func (m *Member) Pop(now time.Time) (playout.Frame, bool) { return m.buf.Pop(now) }

// SetMode changes the clock that times the stream, at once.
func (m *Member) SetMode(now time.Time, mode Mode) {
	m.mode = mode
	m.buf.SetBypass(mode == Unsynchronised)
	m.group.align(now)
}

// SetOffset plays the stream d later than the rest of the group, or earlier if
// d is negative, to make up for an output that is faster or slower than theirs.
func (m *Member) SetOffset(now time.Time, d time.Duration) {
	m.offset = d
	m.group.align(now)
}

// SetOutput is for an output that cannot jump, such as one for sound. latency is
// how long after its deadline a frame is presented, so the stream plays that
// much earlier than the rest. lag is how much later still that is just now,
// while the output catches up; the streams with no such output follow it.
func (m *Member) SetOutput(now time.Time, latency, lag time.Duration) {
	m.hasOutput, m.latency, m.lag = true, latency, lag
	if media, running := m.buf.Playing(now); running {
		m.lagAt, m.lagMedia = now, media
	}
	m.group.align(now)
}

// lagNow returns the output's lag, with any leap that the clock has made since it last spoke.
func (m *Member) lagNow(now time.Time) time.Duration {
	media, _ := m.buf.Playing(m.lagAt)
	if m.lagAt.IsZero() || now.Sub(m.lagAt) > time.Second {
		return m.lag
	}
	return m.lag + max(media-m.lagMedia, 0)
}

// Buffer returns the stream's buffer.
func (m *Member) Buffer() *playout.Buffer { return m.buf }

// Leave takes the stream out of the group. It goes on playing by its own clock, and keeps its capture times.
func (m *Member) Leave(now time.Time) {
	if r := m.group.room; r != nil && r.stream.member == m {
		m.group.room = nil
	}
	m.group.members = slices.DeleteFunc(m.group.members, func(o *Member) bool { return o == m })
	m.hold = 0
	m.buf.SetHold(0)
	m.group.align(now)
}

// Captured returns the time on the sender's wall clock of a [playout.Frame.Media].
// It reports false unless the stream is aligned by reports.
func (m *Member) Captured(media time.Duration) (time.Time, bool) {
	if !m.reported {
		return time.Time{}, false
	}
	return ntpTime(m.group.firstNTP).Add(m.fit.wall(media)), true
}

// Status returns the stream's place in the group.
func (m *Member) Status() Status {
	s := Status{Alignment: ByArrival, Hold: m.hold, Reports: m.reports, Rejected: m.empty + m.fit.rejected}
	if m.reported {
		s.Alignment = ByReports
	}
	return s
}

package intermedia

import (
	"math"
	"time"

	"github.com/avsync/avsync/playout"
)

const (
	// maxSkew is the largest believable difference between the paths of two
	// streams. Reports that claim more are not on one wall clock.
	maxSkew = 3 * time.Second
	// idleAfter is how long a silent stream goes on holding the others back. It
	// outlasts pauses in speech, which would otherwise each move the picture.
	// A stream that has come back from a longer silence is given twice that, up to mostIdle.
	idleAfter, mostIdle = 5 * time.Second, time.Minute
	// Pictures that are further apart than slideShow have no lips to keep in step, and hold no sound back.
	slideShow = 1500 * time.Millisecond
)

// Group is the group playback clock of any number of streams from one sender.
// It does no I/O and reads no clock, and neither it nor its members are safe
// for concurrent use; [Player] is. The zero value is an empty group.
type Group struct {
	members  []*Member
	firstNTP uint64 // wall times count from here
	epoch    time.Time

	room  *Room         // that it keeps in step with, if any
	shift time.Duration // how much later than it could the room has it play
}

// Add makes a stream a member. From then on, its packets go through the member
// and not straight to buf.
func (g *Group) Add(buf *playout.Buffer) *Member {
	m := &Member{group: g, buf: buf}
	g.members = append(g.members, m)
	return m
}

// wall converts an NTP timestamp to a time since the group's first, which stays
// right when NTP's seconds wrap in 2036.
func (g *Group) wall(ntp uint64) time.Duration {
	if g.firstNTP == 0 {
		g.firstNTP = ntp
	}
	d := int64(ntp - g.firstNTP)
	return time.Duration(d>>32)*time.Second + fraction(uint32(d))
}

// stepWall passes on a step of the sender's wall clock, which one member has
// seen, to those whose reports are still from before it. Left to find out for
// themselves, they would be out of sync by the step until they did. sure
// says that the step cannot be just the end of a bad first report.
func (g *Group) stepWall(seen *Member, step time.Duration, wallZero time.Time, sure bool) {
	for _, m := range g.members {
		// Arrivals show only a step that is large beside the difference between the paths.
		shared := sure && m.reported && seen.reported && !m.fitFrom.After(seen.fitTo)
		if m != seen && m.fit.known() && (shared || explains(step, m.wallZero.Sub(wallZero))) {
			m.fit.shift(step)
			m.fitPath -= step
		}
	}
}

// stepMedia takes a report that is off by step, and that the stream's packets bear
// out, to mean that capture stalled. It did so too for the others that fell as far behind.
func (g *Group) stepMedia(now time.Time, step time.Duration) {
	for _, m := range g.members {
		if m.fellBehind(now, step) {
			m.fit.shift(step)
		}
	}
}

// explains reports whether a difference, blurred by the network's delays, is more like step than like nothing.
func explains(step, difference time.Duration) bool { return (difference - step).Abs() < step.Abs()/2 }

// unixEpoch is the seconds from 1900 to 1970.
const unixEpoch = 2208988800

// ntpTime converts an NTP timestamp to a time between 1970 and 2106.
func ntpTime(ntp uint64) time.Time {
	return time.Unix(int64(uint32(ntp>>32)-unixEpoch), 0).Add(fraction(uint32(ntp)))
}

func fraction(f uint32) time.Duration { return time.Duration(uint64(f) * uint64(time.Second) >> 32) }

// align holds each member back to the slowest clock in the group.
func (g *Group) align(now time.Time) {
	shortest := g.measure(now)
	// behind is how far a member's own clock is behind capture, less what is
	// common to all. A stream without reports is taken to have the shortest path.
	behind := func(m *Member) time.Duration {
		if m.reported {
			return m.delay + m.path - shortest + m.latency - m.offset
		}
		return m.delay + m.latency - m.offset
	}
	const none = time.Duration(math.MinInt64)
	slowest, lag := none, none
	for _, m := range g.members {
		if m.active && !m.sparse && m.mode == Intermedia {
			slowest = max(slowest, behind(m))
		}
	}
	if g.shift = 0; g.room != nil && g.room.stream.member.mode == Intermedia {
		// The schedule must hold through a pause, or the next words would start out of step.
		followed := behind(g.room.stream.member)
		slowest = max(slowest, followed)
		g.shift = g.room.pin(now, slowest-followed)
	}
	hold := func(m *Member, lag time.Duration) {
		if m.hold = 0; m.mode == Intermedia && slowest != none {
			m.hold = max(slowest-behind(m)+lag+g.shift, min(g.shift, 0))
		}
		m.buf.SetShift(m.hold)
	}
	for _, m := range g.members {
		if m.hasOutput {
			if hold(m, 0); m.active && m.mode == Intermedia {
				lag = max(lag, m.lagNow(now))
			}
		}
	}
	if lag == none {
		lag = 0
	}
	for _, m := range g.members {
		if !m.hasOutput {
			hold(m, lag)
		}
	}
}

// measure reads the members' clocks and returns the shortest of their paths.
func (g *Group) measure(now time.Time) (shortest time.Duration) {
	if g.epoch.IsZero() {
		g.epoch = now
	}
	shortest, longest := time.Duration(math.MaxInt64), time.Duration(math.MinInt64)
	for _, m := range g.members {
		r, running := m.buf.Clock(now)
		m.active = running && now.Sub(m.lastSeen) < max(idleAfter, m.patience)
		m.reported = running && m.fit.known()
		m.delay = r.Delay
		m.path = now.Sub(g.epoch) - m.fit.wall(r.Media+r.Delay)
		if m.reported && m.active {
			shortest, longest = min(shortest, m.path), max(longest, m.path)
		}
	}
	for _, m := range g.members {
		m.reported = m.reported && shortest <= longest && max(longest, m.path)-min(shortest, m.path) <= maxSkew
	}
	return shortest
}

package nack

import (
	"math/rand/v2"
	"time"
)

const (
	// share is what RFC 3550 gives the receivers' RTCP: three quarters of 5% of the session.
	share = 0.0375
	// overhead is the IPv4 and UDP headers, which count towards both.
	overhead = 28
	// The limits of the credit, in bytes. A debt is from requests that crossed.
	maxCredit, maxDebt = 8 << 10, 16 << 10

	// A group's dither grows with the audience, so that few ask before they hear the first to do so.
	minDither, ditherEach, maxDither = 5 * time.Millisecond, time.Millisecond, 250 * time.Millisecond
)

// Gate keeps the feedback of all of a session's receivers within their share of its bandwidth.
//
// RFC 4585 gives each receiver an equal part, so one among 100 waits most of a second to ask, even if nobody
// else has lost anything. Here each keeps the same account, of the media and the feedback that it hears, and any may use what is left.
type Gate struct {
	rand   *rand.Rand
	group  bool
	credit float64
	primed bool

	heard, audience int
}

// NewGate returns the gate of a multicast session if group is set, and else of a unicast one.
func NewGate(group bool, r *rand.Rand) *Gate { return &Gate{rand: r, group: group, heard: 1} }

// SetAudience gives the number of receivers that we hear, ourselves included, and the number that the sender does.
func (g *Gate) SetAudience(heard, all int) { g.heard, g.audience = max(heard, 1), all }

// Prime fills the account, once. Video begins with a key frame, whose losses cannot wait for credit to build up.
func (g *Gate) Prime() {
	if !g.primed {
		g.credit, g.primed = maxCredit, true
	}
}

// Media counts an RTP datagram.
func (g *Gate) Media(size int) { g.credit = min(g.credit+share*float64(size+overhead), maxCredit) }

// Feedback counts a receiver's RTCP datagram, ours or another's. It also stands for those of the receivers that we cannot hear.
func (g *Gate) Feedback(size int) {
	voices := max(float64(g.audience)/float64(g.heard), 1)
	g.credit = max(g.credit-voices*float64(size+overhead), -maxDebt)
}

func (g *Gate) open() bool { return g.credit >= 0 }

// dither draws the wait before a request (RFC 4585, 3.5.2).
func (g *Gate) dither() time.Duration {
	if !g.group {
		return 0
	}
	most := min(minDither+time.Duration(max(g.heard, g.audience))*ditherEach, maxDither)
	return time.Duration(g.rand.Int64N(int64(most)))
}

package transport

import (
	"math"
	"math/rand/v2"
	"time"
)

// The constants of RFC 3550 6.2 and 6.3.
const (
	standardInterval = 5 * time.Second
	controlShare     = 0.05 // of the session's bandwidth, for RTCP
	senderShare      = 0.25 // of that, for senders
	headerOverhead   = 28   // IPv4 and UDP, in bytes
)

// census is how many take part in a session, ourselves included.
type census struct {
	members, senders int
}

// budget shares the RTCP bandwidth among the members of a session.
type budget struct {
	bytesPerSecond float64
	averageSize    float64
}

// count notes the size of a datagram that was sent or received.
func (b *budget) count(size int) {
	b.averageSize += (float64(size+headerOverhead) - b.averageSize) / 16
}

// interval is the mean time between one member's reports that keeps all of them
// within the budget. Few senders get a share to themselves, so that a newcomer
// to a large audience does not wait long for lip sync.
func (b *budget) interval(c census, sender bool) time.Duration {
	sharers, rate := c.members, b.bytesPerSecond
	if float64(c.senders) <= senderShare*float64(c.members) {
		if sender {
			sharers, rate = c.senders, rate*senderShare
		} else {
			sharers, rate = c.members-c.senders, rate*(1-senderShare)
		}
	}
	return time.Duration(float64(sharers) * b.averageSize / rate * float64(time.Second))
}

// randomise spreads an interval so that members do not report in step. The
// divisor makes up for reconsideration, which favours the longer draws.
func randomise(interval time.Duration, r *rand.Rand) time.Duration {
	return time.Duration(float64(interval) * (0.5 + r.Float64()) / (math.E - 1.5))
}

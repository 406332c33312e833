package repair

import "time"

const (
	// Repairs may add one byte in share to what a link carries, and on a congested link one in trickle.
	share, trickle = 3, 50
	// A link starts with openingCredit bytes, and may save that or a second of its traffic. A congested one may save congestedCredit.
	openingCredit, congestedCredit = 64 << 10, 8 << 10
	// A link that uses its budget up counts as congested for firstPause, and twice as long each time that it soon does so again.
	firstPause, maxPause = 2 * time.Second, 16 * time.Second
)

// budget limits a link's repairs.
//
// A queue shows congestion early. A policer has none, but there each repair displaces another
// packet, so the demand grows until the budget is gone, which loss by chance does not do.
type budget struct {
	credit int
	// carried has the bytes of this second and of the last. The next starts at turnAt.
	carried [2]int
	turnAt  time.Time

	running  bool // at the full rate, since resumeAt
	resumeAt time.Time
	pause    time.Duration
}

// earn notes a packet that is sent for the first time.
func (b *budget) earn(now time.Time, size int, queued bool) {
	if !now.Before(b.turnAt) {
		b.carried, b.turnAt = [2]int{0, b.carried[0]}, now.Add(time.Second)
	}
	if b.carried[0] += size; !b.running && !now.Before(b.resumeAt) {
		b.running, b.resumeAt, b.credit = true, now, openingCredit
	}
	if queued || !b.running {
		b.credit = min(b.credit+max(size/trickle, 1), congestedCredit)
	} else {
		b.credit = min(b.credit+size/share, b.limit())
	}
}

func (b *budget) limit() int { return max(openingCredit, b.carried[0], b.carried[1]) }

// spend returns how many of the wanted copies of a packet may be sent. There are spare ones only while credit is ample.
func (b *budget) spend(now, sentAt time.Time, size, wanted int, queued bool) int {
	switch {
	case b.running && sentAt.Before(b.resumeAt): // the backlog of a pause would bring on the next
		return 0
	case b.credit >= size:
		if b.credit-wanted*size < b.limit()/4 {
			wanted = 1
		}
		b.credit -= wanted * size
		return wanted
	case b.running && !queued:
		if b.pause = min(max(2*b.pause, firstPause), maxPause); now.Sub(b.resumeAt) > maxPause {
			b.pause = firstPause
		}
		b.running, b.resumeAt = false, now.Add(b.pause)
	}
	return 0
}

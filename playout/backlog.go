package playout

import "time"

// backlog decides which late sound is too stale to wait for. After a stall, the
// network hands over all that it held. To play the oldest of that would keep the
// listener behind for seconds, when newer sound is about to come.
type backlog struct {
	maxLoss float64
	// The transit has been near level since then.
	level, since time.Duration
	// spent is how much sound has been dropped, less what time had made good by spentAt.
	spent, spentAt time.Duration
}

const (
	// staleAfter is how far beyond the clock's usual aim a frame is stale.
	staleAfter = 300 * time.Millisecond
	// A transit that stays within steadyBand for steadyAfter is no stall, but the
	// path's new delay.
	steadyBand, steadyAfter = 20 * time.Millisecond, 100 * time.Millisecond
	// Stale sound is dropped out of the contract's allowance: at most what that
	// comes to in burstSpan at once, and the sustained share of it in the long run.
	burstSpan, sustained = 100 * time.Second, 0.5
)

// fate is what a late frame says of the path.
type fate uint8

const (
	await   fate = iota // it was held up, and is worth waiting for
	stale               // it was held up too long
	lasting             // its delay is the path's from now on
)

// judge returns the fate of a late frame that is this far beyond the usual aim.
func (b *backlog) judge(s *sample, excess time.Duration) fate {
	if excess < staleAfter {
		return await
	}
	if (s.transit-b.level).Abs() > steadyBand || s.arrival-b.spentAt > time.Second {
		b.level, b.since = s.transit, s.arrival
	}
	b.spent = max(b.spent-time.Duration(sustained*b.maxLoss*float64(s.arrival-b.spentAt)), 0)
	b.spentAt = s.arrival
	switch {
	case s.talkspurt, s.arrival-b.since >= steadyAfter: // some senders stop their timestamps in a pause
		return lasting
	case float64(b.spent+s.length) > b.maxLoss*float64(burstSpan):
		return await
	}
	b.spent += s.length
	return stale
}

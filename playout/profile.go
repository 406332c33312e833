package playout

import "time"

// Profile says what a stream is for, and so what its delay is worth.
type Profile string

const (
	// Conversation keeps the delay low enough to talk over, and adds some only where it saves the sound.
	Conversation Profile = "conversation"
	// Listening is for lectures, television and music. It finds a steady delay that
	// rides out the path's stalls, and comes down from it only after minutes.
	Listening Profile = "listening"
)

// temper is how warily the clock of [PBC] moves.
type temper struct {
	// firstMargin is that of a path of which nothing is known. It is kept until
	// the wait counter has filled firstWindows times.
	firstMargin  time.Duration
	firstWindows int
	leastMargin  time.Duration
	// The wait counter's threshold is for a window of leastWindow to mostWindow frames.
	leastWindow, mostWindow int
	// memory is the frames that the margin rests on, in units of 1/MaxLoss.
	memory float32
	// cheapPrice is the share of the contract's allowance that is used while the margin is too small to notice.
	cheapPrice float32
	// The next stall is expected to outdo those seen: by a share, and by up to a spare time.
	headroom float64
	spare    time.Duration
	// foresees is set if every stall is covered from then on, even one that the clock rode out.
	foresees bool
	// The clock catches up by taking at most usualShare off each frame, or bulkShare when it is seconds behind.
	usualShare, bulkShare float64
}

var (
	// A late picture is merely shown late, but late sound leaves a gap.
	forPictures = temper{
		firstMargin: 20 * time.Millisecond, leastWindow: 50, mostWindow: 400,
		memory: 15, cheapPrice: 0.2, usualShare: 0.25, bulkShare: 0.5,
	}
	// Speech catches up in its pauses, so the clock must be ahead of it by the next one.
	forTalk = temper{
		firstMargin: 40 * time.Millisecond, firstWindows: 15, leastWindow: 50, mostWindow: 1600,
		memory: 60, cheapPrice: 0.05, spare: 22500 * time.Microsecond, usualShare: 0.5, bulkShare: 0.8,
	}
	// Music has no pauses, so the clock falls no faster than resampling can follow unheard.
	forListening = temper{
		firstMargin: 120 * time.Millisecond, leastMargin: 120 * time.Millisecond, leastWindow: 6000, mostWindow: 48000,
		memory: 150, cheapPrice: 0.02, headroom: 0.2, spare: 22500 * time.Microsecond, foresees: true,
		usualShare: 0.001, bulkShare: 0.001,
	}
)

func temperOf(profile Profile, sound bool) *temper {
	switch {
	case profile == Listening:
		return &forListening
	case sound:
		return &forTalk
	}
	return &forPictures
}

// widen returns the margin to keep on a path that has needed d.
//
// A path with a few milliseconds of jitter will sooner or later show several times that. So all of
// the spare time goes to such a path, and less to a quiet LAN, or where the delay is already noticed.
func (t *temper) widen(d time.Duration) time.Duration {
	const restless = 12 * time.Millisecond
	r := float64(d) / float64(restless)
	return d + time.Duration(t.headroom*float64(d)+float64(t.spare)*2*r/(1+r*r))
}

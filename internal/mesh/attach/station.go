package attach

import (
	"math/bits"
	"time"

	"github.com/avsync/avsync/internal/mesh/repair"
)

// station is a relay as a host sees it.
type station struct {
	peer    Peer
	link    *repair.Link
	welcome // its latest
	heard   time.Time
	fedAt   time.Time // when a packet last came from it
	// answering is set from a welcome until it has been silent too long.
	answering bool
	move      uint8     // the number of our last move to it
	turnedAt  uint32    // the number of the last hello before we did
	keptTo    time.Time // until when it still serves us, although we have moved on

	askedAt  [32]time.Time // of the latest hellos, by number
	last     uint32
	answered uint64 // a bit for each of the latest hellos
	count    int    // of the hellos since it was first heard
	// rtt is the smoothed round trip, and sample the latest.
	rtt, sample time.Duration
	// betterSince is when it became clearly better than the one in use, if it is.
	betterSince time.Time
}

func (s *station) asked(now time.Time, seq uint32) {
	if s.askedAt[seq%32], s.last, s.answered = now, seq, s.answered<<1; s.answering {
		s.count++
	}
}

func (s *station) note(now time.Time, w welcome) {
	if !s.answering {
		s.count, s.rtt = 0, 0
	}
	if age := s.last - w.seq; age < 32 {
		rtt := now.Sub(s.askedAt[w.seq%32])
		if s.answered |= 1 << age; s.rtt == 0 {
			s.rtt = rtt
		}
		s.rtt, s.sample = s.rtt+(rtt-s.rtt)/8, max(rtt, time.Microsecond)
		s.link.Measure(rtt)
	}
	s.link.Heed(now, w.report)
	s.welcome, s.heard, s.answering = w, now, true
}

// cost is the round trip, with 5 ms more for each 1% of hellos that go unanswered.
func (s *station) cost() time.Duration {
	// The newest may still be answered.
	pending := min(int(s.rtt/helloInterval)+2, 16)
	judged := min(s.count, 64) - pending
	if judged < 16 {
		return s.rtt
	}
	lost := judged - bits.OnesCount64(s.answered>>pending&(1<<judged-1))
	return s.rtt + 500*time.Millisecond*time.Duration(lost)/time.Duration(judged)
}

// usable reports whether it answers, and would do all that we ask. One that is cut off still does while its own site sends to us.
func (s *station) usable() bool {
	return s.answering && s.Reason == 0 && (!s.cutOff || s.heard.Sub(s.fedAt) < time.Second)
}

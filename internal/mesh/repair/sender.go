package repair

import (
	"encoding/binary"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/timing/ratelimit"
)

const (
	// window is how many of a link's latest packets can be sent again.
	window = 8192
	// Each number in a NACK takes a look-up, whether or not it is answered. One in askCost is heeded,
	// or 40,000 a second, and askBurst's worth at once. That is more than an honest end asks for.
	askCost, askBurst = 25 * time.Microsecond, 200 * time.Millisecond
	// Each loss pays for probesPerLoss probes, so that a clean link has none. Up to maxProbes are saved.
	probesPerLoss, maxProbes = 3, 128
)

// sender is the sending half of a link.
type sender struct {
	next   uint32
	sent   []sentPacket // a ring, by number
	budget budget
	asks   ratelimit.Limiter

	probes  int
	probeAt time.Time
}

type sentPacket struct {
	place
	resentAt uint32 // in microseconds since it was first sent
	resends  uint8
}

func (s *sender) slot(number uint32) *sentPacket { return &s.sent[number&uint32(len(s.sent)-1)] }

// grow doubles the ring.
func (s *sender) grow() {
	old := *s
	s.sent = make([]sentPacket, max(2*len(old.sent), 16))
	for number := s.next - uint32(len(old.sent)); number != s.next; number++ {
		*s.slot(number) = *old.slot(number)
	}
}

// Send sends a packet and keeps it in the history. repaired says that it was lost on an earlier hop.
func (l *Link) Send(now time.Time, packet []byte, repaired bool) {
	s, history := &l.out, &l.shared.History
	if history.Add(now, packet); !l.numbering {
		l.sendPacket(packet)
		return
	}
	if len(s.sent) == 0 || len(s.sent) < window && history.has(s.slot(s.next).place) {
		s.grow()
	}
	*s.slot(s.next) = sentPacket{place: history.latest}
	frame, _ := history.frame(history.latest)
	l.sendFrame(frame, freshType+wire.Bit(repaired), s.next)
	s.next++
	s.budget.earn(now, len(frame), l.path.queued)
	if s.probes > 0 {
		s.probeAt = now.Add(s.tailWait())
		l.schedule()
	}
}

func (l *Link) sendFrame(frame []byte, kind byte, number uint32) {
	frame[0] = kind
	binary.BigEndian.PutUint32(frame[1:], number)
	l.sendPacket(frame)
}

// tailWait returns the silence that ends a burst. Scarce probes are kept for the long ones.
func (s *sender) tailWait() time.Duration {
	if s.probes < maxProbes/4 {
		return 25 * time.Millisecond
	}
	return 5 * time.Millisecond
}

// probe tells the far end of the last number of a burst, whose loss no later packet would show.
func (l *Link) probe(now time.Time) {
	if s := &l.out; !s.probeAt.IsZero() && !now.Before(s.probeAt) {
		s.probeAt, s.probes = time.Time{}, s.probes-1
		l.shared.buf = wire.U32(append(l.shared.buf[:0], probeType), s.next)
		l.send(l.shared.buf)
	}
}

// answer takes a NACK, and reports whether it is well formed.
func (l *Link) answer(now time.Time, in *wire.Reader) bool {
	for in.Len() > 0 {
		first, count := in.U32(), in.U8()
		if !in.OK() || count == 0 {
			return false
		}
		if !l.out.asks.Spend(now, time.Duration(count)*askCost, askBurst) {
			l.stats.OverRate++
			break
		}
		for i := range uint32(count) {
			l.resend(now, first+i)
		}
	}
	return true
}

func (l *Link) resend(now time.Time, number uint32) {
	s, history := &l.out, &l.shared.History
	if s.next-1-number >= uint32(len(s.sent)) {
		return
	}
	p := s.slot(number)
	frame, at := history.frame(p.place)
	sentAt := history.epoch.Add(at)
	age, turnaround := now.Sub(sentAt), l.path.turnaround(p.resends)
	if frame == nil || age > Retention || p.resends > 0 && age-time.Duration(p.resentAt)*time.Microsecond < turnaround {
		return // it has gone, or the NACK has crossed its repair
	}
	// Few repairs fail, so it costs little to make the next all but sure.
	wanted := 1
	switch {
	case p.resends > 0:
		wanted = 3
	case age+turnaround > Deadline: // the last chance
		wanted = 2
	}
	copies := s.budget.spend(now, sentAt, len(frame), wanted, l.path.queued)
	if copies == 0 {
		l.stats.OverBudget++
	} else if p.resends == 0 {
		s.probes = min(s.probes+probesPerLoss, maxProbes)
	}
	p.resentAt, p.resends = uint32(age.Microseconds()), p.resends+1
	for range copies {
		l.stats.Resent++
		l.sendFrame(frame, resentType, number)
	}
}

// Congested reports whether the link has no room for more than it must carry.
func (l *Link) Congested(now time.Time) bool {
	return l.path.queued || now.Before(l.out.budget.resumeAt)
}

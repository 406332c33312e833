package receiver

import (
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/transport"
)

// ByMediaClock is the alignment of a stream whose timestamps count from a reference clock's epoch (RFC 7273).
const ByMediaClock intermedia.Alignment = "media clock"

// maxClockDisagreement is how far a stream may be from the first on its reference clock, and still be taken to be on that.
const maxClockDisagreement = 10 * time.Second

// followMediaClock stands in for the reports of a stream that has none, once a second.
func (r *Receiver) followMediaClock(s *stream, p *rtp.Packet) {
	clock, rate := s.session.MediaClock, int64(s.format.ClockRate)
	if clock == nil || rate == 0 || s.lastReport != nil || r.now.Sub(s.clockedAt) < time.Second {
		return
	}
	// A timestamp gives the time only to within its wrap. Our own clock settles that for the first stream, and the first for the others.
	ahead, known := r.clocksAhead[clock.Reference]
	near := r.now.Add(ahead)
	ticks := near.Unix() * rate
	ticks += int64(int32(p.Timestamp - clock.Offset - uint32(ticks)))
	at := time.Unix(ticks/rate, ticks%rate*int64(time.Second)/rate)
	if s.clockedAt = r.now; known && at.Sub(near).Abs() > maxClockDisagreement {
		return
	}
	r.clocksAhead[clock.Reference] = at.Sub(r.now)
	s.clockReports++
	s.member.Report(r.now, &rtcp.SenderReport{NTPTime: (&transport.MediaClock{Origin: at, Rate: int(rate)}).NTP(at), RTPTime: p.Timestamp})
}

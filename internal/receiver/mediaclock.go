package receiver

import (
	"math"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/transport"
)

// ByMediaClock is the alignment of a stream whose timestamps count from a reference clock's epoch (RFC 7273).
const ByMediaClock intermedia.Alignment = "media clock"

// ByCaptureTimes is that of a stream whose packets carry their capture times in a header extension.
const ByCaptureTimes intermedia.Alignment = "capture times"

// maxClockDisagreement is how far a stream may be from the first on its reference clock, and still be taken to be on that.
const maxClockDisagreement = 10 * time.Second

// followMediaClock stands in for the reports of a stream that has none, once a second.
func (r *Receiver) followMediaClock(s *stream, p *rtp.Packet) {
	clock, rate := s.session.MediaClock, int64(s.format.ClockRate)
	if clock == nil || rate == 0 || s.lastReport != nil || r.now.Sub(s.clockedAt) < time.Second {
		return
	}
	// A timestamp gives the time only to within its wrap. Our own clock settles that for the first stream, and the first for the others.
	ref, known := r.references[clock.Reference]
	if !known {
		ref.rate = rate
	}
	near := r.now.Add(ref.ahead)
	at := ref.read(near, p.Timestamp-clock.Offset, rate)
	if s.clockedAt = r.now; known && at.Sub(near).Abs() > maxClockDisagreement {
		return
	}
	r.references[clock.Reference] = reference{at.Sub(r.now), ref.rate}
	s.clockReports++
	s.member.Report(r.now, &rtcp.SenderReport{NTPTime: (&transport.MediaClock{Origin: at, Rate: int(rate)}).NTP(at), RTPTime: p.Timestamp})
}

// reference is a reference clock as its first stream shows it, which may be out by any number of that stream's wraps.
type reference struct {
	ahead time.Duration // of our own clock
	rate  int64         // of that stream
}

// read returns the time of a timestamp, under the number of wraps that puts it closest to near.
func (c reference) read(near time.Time, timestamp uint32, rate int64) time.Time {
	const maxWraps = 64 // the usual rates are back in step within 49
	second, closest := near.Unix(), time.Duration(math.MaxInt64)
	for wraps := range int64(maxWraps) {
		ticks := int32(timestamp - uint32(second*rate+wraps<<32*rate/c.rate))
		if d := time.Duration(ticks) * time.Second / time.Duration(rate); d.Abs() < closest.Abs() {
			closest = d
		}
	}
	return time.Unix(second, 0).Add(closest)
}

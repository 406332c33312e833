package router

import (
	"math"
	"math/bits"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
)

// Quality describes one direction of a link, as its hellos have met it.
type Quality struct {
	// Jitter is that of RFC 3550.
	Jitter time.Duration
	// Loss is the share of the last 128 that did not arrive.
	Loss float64
}

func (q Quality) appendTo(b []byte) []byte {
	return wire.U16(wire.U32(b, uint32(min(q.Jitter.Microseconds(), math.MaxUint32))), uint16(q.Loss*math.MaxUint16))
}

func readQuality(in *wire.Reader) Quality {
	return Quality{time.Duration(in.U32()) * time.Microsecond, float64(in.U16()) / math.MaxUint16}
}

// probe is the part of a hello that measures the link. Times are on their maker's own clock.
type probe struct {
	seq uint32
	at  time.Duration
	// echo is the at of the last probe that the sender received, plus the time since.
	echo    time.Duration
	quality Quality // of the way to the sender
}

func readProbe(in *wire.Reader) probe {
	return probe{in.U32(), time.Duration(in.U64()), time.Duration(in.U64()), readQuality(in)}
}

// meter measures a link.
type meter struct {
	sent, newest uint32
	count        int       // of the numbers that arrived covers
	arrived      [2]uint64 // a bit for each of the latest numbers
	transit      time.Duration
	rtt          time.Duration
	in, out      Quality
}

func (m *meter) appendTo(b []byte, now time.Duration) []byte {
	m.sent++
	return m.in.appendTo(wire.U64(wire.U64(wire.U32(b, m.sent), now), now-m.transit))
}

// add takes a probe, whose echo is of one of ours if echoes is set. It returns the round trip that this shows, or 0.
func (m *meter) add(p probe, now time.Duration, echoes bool) time.Duration {
	const span = 128
	step, transit := int32(p.seq-m.newest), now-p.at
	switch {
	case m.count == 0:
		step, m.transit = 1, transit
	case step <= 0:
		if age := uint(-int64(step)); age < uint(m.count) {
			m.arrived[age/64] |= 1 << (age % 64)
		}
		return 0
	}
	for range min(step, span) {
		m.arrived = [2]uint64{m.arrived[0] << 1, m.arrived[1]<<1 | m.arrived[0]>>63}
	}
	m.arrived[0] |= 1
	m.newest, m.count = p.seq, min(m.count+int(step), span)
	m.in.Loss = 1 - float64(bits.OnesCount64(m.arrived[0])+bits.OnesCount64(m.arrived[1]))/float64(m.count)
	m.in.Jitter += (min((transit-m.transit).Abs(), time.Minute) - m.in.Jitter) / 16
	m.transit, m.out = transit, p.quality

	if !echoes {
		return 0
	}
	rtt := min(max(now-p.echo, time.Microsecond), time.Minute)
	if m.rtt == 0 {
		m.rtt = rtt
	}
	m.rtt += (rtt - m.rtt) / 8
	return rtt
}

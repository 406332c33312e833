package transport

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/pion/rtcp"
)

const (
	// maxMembers bounds the table. Those who come after it is full are heard,
	// but neither counted nor reported on.
	maxMembers = 4096
	// maxBlocks is how many reception reports fit in one packet.
	maxBlocks = 31
)

// Reception is what one receiver last said about the stream that we send.
type Reception struct {
	SSRC uint32
	// CNAME is text from the network, and may hold any bytes.
	CNAME string
	// At is when the report arrived.
	At time.Time
	// FractionLost, from 0 to 1, covers the time since the report before.
	FractionLost float64
	// Lost is the total, which some receivers let duplicates make negative.
	Lost   int
	Jitter time.Duration
	// RoundTrip is 0 until the receiver has heard a sender report.
	RoundTrip time.Duration
}

// member is another participant in the session.
type member struct {
	ssrc  uint32
	cname string
	heard time.Time

	meter      *Meter // nil unless it sends
	heardRTP   time.Time
	unreported bool
	reported   time.Time

	lastSR   uint32
	lastSRAt time.Time

	reception *Reception
}

type members map[uint32]*member

// hear returns the entry for ssrc, which is not kept if the table is full.
func (ms members) hear(now time.Time, ssrc uint32) *member {
	m := ms[ssrc]
	if m == nil {
		m = &member{ssrc: ssrc}
		if len(ms) < maxMembers {
			ms[ssrc] = m
		}
	}
	m.heard = now
	return m
}

// expire applies the time-outs of RFC 3550 6.3.5.
func (ms members) expire(now time.Time, interval time.Duration) {
	for ssrc, m := range ms {
		if now.Sub(m.heard) > 5*interval {
			delete(ms, ssrc)
		} else if now.Sub(m.heardRTP) > 2*interval {
			m.meter = nil
		}
	}
}

// blocks reports on the senders heard since the last call. When there are too
// many for one packet, they take turns.
func (ms members) blocks(now time.Time) []rtcp.ReceptionReport {
	due := slices.DeleteFunc(slices.Collect(maps.Values(ms)), func(m *member) bool {
		return m.meter == nil || !m.unreported
	})
	slices.SortFunc(due, func(a, b *member) int {
		return cmp.Or(a.reported.Compare(b.reported), cmp.Compare(a.ssrc, b.ssrc))
	})
	var blocks []rtcp.ReceptionReport
	for _, m := range due[:min(len(due), maxBlocks)] {
		block := m.meter.report(m.ssrc)
		if m.lastSR != 0 {
			block.LastSenderReport, block.Delay = m.lastSR, toShort(now.Sub(m.lastSRAt))
		}
		m.unreported, m.reported = false, now
		blocks = append(blocks, block)
	}
	return blocks
}

package transport

import (
	"math"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

// Meter measures what the network did to one RTP stream. The zero value is
// ready to use, and counts packets; it times them once it has a clock rate.
// It is not safe for concurrent use.
type Meter struct {
	sequence    sequence
	timing      timing
	newest      uint32 // the timestamp of the highest sequence number
	payloadType uint8  // of the last packet

	repaired                           int64
	reportedExpected, reportedReceived int64
}

// Stats are the totals of a [Meter].
type Stats struct {
	// Packets counts the packets received, without duplicates and strays.
	Packets int64
	// Lost counts the sequence numbers that are missing. A late packet lowers
	// it again; a duplicate does not.
	Lost int64
	// Duplicates counts further copies of a packet.
	Duplicates int64
	// Reordered counts packets that came after one with a higher number.
	Reordered int64
	// Strays counts lone packets with a number far from the others.
	Strays int64
	// Jumps counts the times that the numbers jumped and went on from there.
	Jumps int64
	// Jitter is the interarrival jitter of RFC 3550, and MaxJitter its peak.
	Jitter, MaxJitter time.Duration
	// Variation is the delay from capture to arrival, above the fastest packet.
	Variation Percentiles
}

// SetClockRate gives the RTP clock rate in hertz, or 0 when it is unknown. It
// may be called at any time.
func (m *Meter) SetClockRate(rate int) {
	if rate != m.timing.rate {
		m.timing.rate, m.timing.last = rate, reading{}
	}
}

// Add measures a packet. Call it in the order of arrival.
func (m *Meter) Add(arrival time.Time, h *rtp.Header) {
	const recent = uint32(maxTimestampStep/time.Second) * videoClockRate
	o := m.sequence.add(h.SequenceNumber, m.newest-h.Timestamp < recent)
	// Telephone events interrupt sound with a payload type of their own, and
	// repeat the timestamp of their start, which says nothing about delay.
	event := m.sequence.received > 1 &&
		(h.PayloadType != m.payloadType || h.Timestamp == m.newest && m.timing.rate != videoClockRate)
	m.payloadType = h.PayloadType
	if o == inOrder {
		m.newest = h.Timestamp
	}
	if (o == inOrder || o == reordered) && m.timing.rate > 0 && !event {
		m.timing.add(reading{arrival, h.Timestamp, h.SequenceNumber, true}, o)
	}
}

// AddRepaired counts a packet that was lost, and then sent again or recovered. It is neither timed nor
// counted as reordered. It reports false for a duplicate or a stray.
func (m *Meter) AddRepaired(h *rtp.Header) bool {
	switch m.sequence.add(h.SequenceNumber, true) {
	case inOrder:
		m.newest = h.Timestamp
	case reordered:
		m.sequence.reordered--
	default:
		return false
	}
	m.repaired++
	return true
}

// Missing reports whether a packet has not come, though a later one has. It looks back 4,096 packets.
func (m *Meter) Missing(sequenceNumber uint16) bool { return m.sequence.missing(sequenceNumber) }

// Stats returns the totals so far.
func (m *Meter) Stats() Stats {
	s := &m.sequence
	return Stats{
		Packets:    s.received,
		Lost:       s.expected() - s.received,
		Duplicates: s.duplicates,
		Reordered:  s.reordered,
		Strays:     s.strays,
		Jumps:      s.restarts,
		Jitter:     m.timing.jitter,
		MaxJitter:  m.timing.maxJitter,
		Variation:  m.timing.variation.Percentiles(),
	}
}

// report fills in a reception report, whose fraction lost covers the time since
// the last one. That is the loss before repair, by which a sender can tell congestion.
func (m *Meter) report(ssrc uint32) rtcp.ReceptionReport {
	const maxTotalLost = 1<<23 - 1
	s := &m.sequence
	expected, received := s.expected()-m.reportedExpected, s.received-m.repaired-m.reportedReceived
	m.reportedExpected, m.reportedReceived = s.expected(), s.received-m.repaired
	r := rtcp.ReceptionReport{
		SSRC:               ssrc,
		TotalLost:          uint32(min(s.expected()-s.received, maxTotalLost)),
		LastSequenceNumber: uint32(s.highest),
		Jitter:             uint32(min(m.timing.jitter.Seconds()*float64(m.timing.rate), math.MaxUint32)),
	}
	if expected > received {
		r.FractionLost = uint8(min((expected-received)<<8/expected, math.MaxUint8))
	}
	return r
}

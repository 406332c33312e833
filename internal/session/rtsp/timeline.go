package rtsp

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// maxCorrection is the most that a report may move a track, in seconds. It allows for a server that starts
// with old pictures, back to a key frame. More than that is the camera's wall clock being set.
const maxCorrection = 10

// ntpSecond is a second of an NTP timestamp.
const ntpSecond = 1 << 32

// timeline joins a camera's connections, each with its own SSRCs, numbers and clocks, into one stream for
// each track, in which an outage is a pause. It leaves the first connection's times as they are. It does no I/O.
type timeline struct {
	tracks []track
	// shift is added to the NTP times of this connection. All tracks share it, which keeps their lip sync.
	shift   uint64
	shifted bool // shift is known
}

type track struct {
	format media.Format
	ssrc   uint32

	// The latest packet that was given, and the latest report.
	arrival   time.Time
	sequence  uint16
	timestamp uint32
	clock     *rtcp.SenderReport

	// Of this connection:
	gate           keyGate
	placed         bool // a packet has come, and set the next three
	source         uint32
	sequenceOffset uint16
	offset         uint32
	early          *rtcp.SenderReport // came before that packet
}

func newTimeline(formats []media.Format) *timeline {
	l := &timeline{shifted: true}
	for _, f := range formats {
		l.tracks = append(l.tracks, track{format: f, ssrc: rand.Uint32()})
	}
	return l
}

// reconnect says that what follows is from a new connection.
func (l *timeline) reconnect(now time.Time) {
	l.shift, l.shifted = 0, true
	for i := range l.tracks {
		t := &l.tracks[i]
		t.gate = newKeyGate(now, t.format.Codec)
		t.placed, t.early, l.shifted = false, nil, l.shifted && t.clock == nil
	}
}

// packet renumbers a packet. It returns a report if one was waiting for it.
func (l *timeline) packet(now time.Time, index int, h *rtp.Header) (report *rtcp.SenderReport) {
	t := &l.tracks[index]
	first := !t.placed || h.SSRC != t.source
	if first {
		l.place(now, t, h)
		if early := t.early; early != nil {
			t.early, report = nil, l.report(index, early)
		}
	}
	h.SSRC, h.SequenceNumber, h.Timestamp = t.ssrc, h.SequenceNumber+t.sequenceOffset, h.Timestamp+t.offset
	if first || int16(h.SequenceNumber-t.sequence) > 0 {
		t.arrival, t.sequence, t.timestamp = now, h.SequenceNumber, h.Timestamp
	}
	return report
}

// place has a track carry on from its last packet, after as long as it has been silent.
func (l *timeline) place(now time.Time, t *track, h *rtp.Header) {
	if t.placed, t.source = true, h.SSRC; t.arrival.IsZero() {
		return
	}
	next := t.sequence + 1
	if t.format.Kind == media.Video {
		next++ // pictures were lost, and a decoder has to know
	}
	pause := now.Sub(t.arrival).Seconds()
	t.sequenceOffset, t.offset = next-h.SequenceNumber, t.timestamp+t.ticks(pause)-h.Timestamp
	if t.clock == nil {
		return
	}
	// Timestamps can wrap in a long pause, so the clock is brought along.
	t.clock = &rtcp.SenderReport{NTPTime: t.clock.NTPTime + uint64(pause*ntpSecond), RTPTime: t.clock.RTPTime + t.ticks(pause)}
	// With a report to go by, the timestamps can be in lip sync from the start, and no receiver need adjust.
	if t.early != nil && l.shifted {
		if ahead := l.ahead(t, t.early); math.Abs(ahead) < maxCorrection && pause+ahead > 0 {
			t.offset += t.ticks(ahead)
		}
	}
}

// report returns a sender report in the timeline's terms, or nil if it cannot be used yet.
func (l *timeline) report(index int, sr *rtcp.SenderReport) *rtcp.SenderReport {
	t := &l.tracks[index]
	switch {
	case sr.NTPTime == 0: // the camera has no wall clock (RFC 3550, 6.4.1)
		return nil
	case !t.placed:
		t.early = sr
		return nil
	case t.clock == nil && !l.shifted:
		return nil
	case t.clock != nil && (!l.shifted || math.Abs(l.ahead(t, sr)) > maxCorrection):
		l.shift, l.shifted = t.ntp(sr.RTPTime+t.offset)-sr.NTPTime, true
	}
	t.clock = &rtcp.SenderReport{SSRC: t.ssrc, NTPTime: sr.NTPTime + l.shift, RTPTime: sr.RTPTime + t.offset, PacketCount: sr.PacketCount, OctetCount: sr.OctetCount}
	return t.clock
}

// ahead returns how many seconds later a report puts a track than the last one did.
func (l *timeline) ahead(t *track, sr *rtcp.SenderReport) float64 {
	return float64(int64(sr.NTPTime+l.shift-t.ntp(sr.RTPTime+t.offset))) / ntpSecond
}

// ntp returns the time of a timestamp, by the last report.
func (t *track) ntp(timestamp uint32) uint64 {
	return t.clock.NTPTime + uint64(int64(int32(timestamp-t.clock.RTPTime))*ntpSecond/int64(t.format.ClockRate))
}

func (t *track) ticks(seconds float64) uint32 {
	return uint32(int64(math.Round(seconds * float64(t.format.ClockRate))))
}

package receiver

import (
	"fmt"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
)

// rateWindow is the time over which a clock rate is measured. Two in a row must agree, as a queue that fills looks like a slow clock.
const rateWindow = 2 * time.Second

// inspection compares a stream with what its description says.
type inspection struct {
	start     time.Time
	timestamp uint32
	rate      int // in the last window
	told      bool
	proven    int    // a rate that it was said to have, and had
	fault     string // of the description

	last      *rtp.Packet
	size, run int // the bytes for each tick, and in how many packets running
}

// inspect tells the user, once, if a stream does not fit its format, and blames whatever chose that.
func (s *stream) inspect(arrival time.Time, p *rtp.Packet, warn func(string)) {
	switch fault := s.inspection.add(s.format, arrival, p); {
	case fault == "" || s.format.Codec == "":
	case s.inspection.rate != s.format.ClockRate && !s.mayRunAt(s.inspection.rate): // the sender's pace, which is audited
	case s.guessed():
		warn(fmt.Sprintf("stream %08x may not be %s: %s", s.ssrc, s.format.Codec, s.formatAdvice()))
	default:
		s.inspection.fault = fault
		warn(fmt.Sprintf("stream %08x is not as described: %s; %s", s.ssrc, fault, s.formatAdvice()))
	}
}

// guessed reports whether the stream's format was recognised from its packets, and not named by anything.
func (s *stream) guessed() bool { return s.session.lookUp(s.format.PayloadType).Codec == "" }

func (s *stream) formatAdvice() string {
	if s.guessed() {
		return "that format was a guess, so name the right one with an SDP file or --format"
	}
	return "correct its a=rtpmap or --format"
}

// mayRunAt reports whether a wrong description explains a measured clock rate. Where the
// standard fixes the rate, a higher one is more likely a sender that runs ahead of real time.
func (s *stream) mayRunAt(rate int) bool {
	const microseconds = 1e6 // which some cameras count in
	f := s.format
	static, ok := payload.Static(f.PayloadType)
	fixed := ok && static.ClockRate == f.ClockRate || f.Codec == media.Opus && f.ClockRate == 48000 || f.ClockRate == media.VideoClockRate
	return rate != 0 && (!fixed || rate < f.ClockRate || rate == microseconds)
}

// add returns how the stream differs from its format, once.
func (i *inspection) add(f media.Format, arrival time.Time, p *rtp.Packet) (fault string) {
	if i.told || f.ClockRate == 0 || p.PayloadType != f.PayloadType {
		return ""
	}
	if last := i.last; last != nil && p.SequenceNumber == last.SequenceNumber+1 && !p.Marker {
		size, step := 0, int(p.Timestamp-last.Timestamp)
		if step > 0 && len(last.Payload)%step == 0 {
			size = len(last.Payload) / step
		}
		if i.run++; size != i.size {
			i.size, i.run = size, 0
		}
	}
	elapsed := arrival.Sub(i.start)
	if i.last = p; elapsed < rateWindow {
		return ""
	}
	rate := media.CommonRate(float64(int32(p.Timestamp-i.timestamp)) / elapsed.Seconds())
	if sample := payload.SampleSize(f); rate != 0 && rate == i.rate {
		if rate != f.ClockRate && i.proven != f.ClockRate && (f.ClockRate != media.VideoClockRate || rate < 88200 || rate > 96000) { // a picture's time is too rough to tell those apart
			fault = fmt.Sprintf("its clock runs at %d Hz, and not the %d Hz that it is said to", rate, f.ClockRate)
		} else if sample > 0 && i.size > 0 && i.size != sample && i.run > 20 {
			fault = fmt.Sprintf("it has %d bytes a sample at %d Hz, which is %.3g channels of %s and not %d", i.size, rate, float64(i.size*f.Channels)/float64(sample), f.Codec, f.Channels)
		}
	}
	if rate == f.ClockRate && (rate == i.rate || i.rate == 0) { // any other that is measured later is the work of a queue
		i.proven = rate
	}
	i.start, i.timestamp, i.rate, i.told = arrival, p.Timestamp, rate, fault != ""
	return fault
}

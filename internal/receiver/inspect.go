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

	last      *rtp.Packet
	size, run int // the bytes for each tick, and in how many packets running
}

// add returns what is wrong with the description, once.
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
		if rate != f.ClockRate && (f.ClockRate != media.VideoClockRate || rate < 88200 || rate > 96000) { // a picture's time is too rough to tell those apart
			fault = fmt.Sprintf("its clock runs at %d Hz, and not the %d Hz that it is said to", rate, f.ClockRate)
		} else if sample > 0 && i.size > 0 && i.size != sample && i.run > 20 {
			fault = fmt.Sprintf("it has %d bytes a sample at %d Hz, which is %.3g channels of %s and not %d", i.size, rate, float64(i.size*f.Channels)/float64(sample), f.Codec, f.Channels)
		}
	}
	i.start, i.timestamp, i.rate, i.told = arrival, p.Timestamp, rate, fault != ""
	return fault
}

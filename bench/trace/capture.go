package trace

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/capture"
)

// readCapture takes the longest stream of sound in a capture, or else the longest of any kind. Its fastest packet has no delay.
func readCapture(file *capture.File) (Trace, error) {
	contents, err := file.Survey(context.Background(), nil)
	if err != nil {
		return Trace{}, err
	}
	rank := func(f *capture.Flow) int {
		return min(f.Format.ClockRate, 1) + map[media.Kind]int{media.Audio: 1}[f.Format.Kind]
	}
	flow := slices.MaxFunc(contents.Flows, func(a, b *capture.Flow) int { return cmp.Or(rank(a)-rank(b), a.Packets-b.Packets) })
	if flow.Format.ClockRate == 0 {
		return Trace{}, errors.New("no stream in it has a clock rate that can be told")
	}
	var (
		packets []Packet
		last    rtp.Header
		now     Packet
		start   time.Time
		others  int64 // packets of other types, such as DTMF, which are not losses
	)
	fastest := time.Duration(math.MaxInt64)
	for p := range file.Packets() {
		var h rtp.Header
		if _, err := h.Unmarshal(p.Data); err != nil || h.Version != 2 || p.TCP || p.To != flow.To || h.SSRC != flow.SSRC || len(packets) > MaxPackets {
			continue
		}
		if h.PayloadType != flow.Format.PayloadType {
			others++
			continue
		}
		if start.IsZero() {
			start, last, others = p.Time, h, 0
		}
		step, wait := time.Duration(int32(h.Timestamp-last.Timestamp))*time.Second/time.Duration(flow.Format.ClockRate), p.Time.Sub(start)-now.Recv
		if (step - wait).Abs() > 30*time.Second { // the timestamps have jumped
			step = wait
		}
		now = Packet{Seq: now.Seq + int64(int16(h.SequenceNumber-last.SequenceNumber)) - others, Send: now.Send + step, Recv: now.Recv + wait}
		packets, last, others, fastest = append(packets, now), h, 0, min(fastest, now.Delay())
	}
	for i := range packets {
		packets[i].Recv -= fastest
	}
	return assemble(packets)
}

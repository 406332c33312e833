package video

import (
	"time"

	"github.com/pion/rtp/codecs"
	"github.com/pion/webrtc/v3/pkg/media/samplebuilder"

	"github.com/avsync/avsync/playout"
)

// Output is a frame as a buffer handed it over.
type Output struct {
	frame, packets int
	at             time.Duration
}

// Ours plays a stream through our buffer.
func (s *Stream) Ours(cfg playout.Config) (out []Output, err error) {
	b, err := playout.NewBuffer(cfg)
	if err != nil {
		return nil, err
	}
	var (
		epoch = time.Unix(1e9, 0)
		now   time.Duration
	)
	popUntil := func(end time.Duration) {
		for at, ok := b.Deadline(); ok && at.Sub(epoch) <= end; at, ok = b.Deadline() {
			now = max(now, at.Sub(epoch))
			if f, ok := b.Pop(epoch.Add(now)); ok {
				out = append(out, Output{frameOf(f.Packets[0].Payload[1:]), len(f.Packets), now})
			}
		}
	}
	for _, a := range s.arrivals {
		popUntil(a.at)
		now = a.at
		b.Push(epoch.Add(now), a.packet)
	}
	popUntil(now + time.Minute)
	return out, nil
}

// SampleBuilder plays a stream through pion's, which gives up on a gap once it holds maxLate
// packets. It has no clock, so each frame is shown as it leaves.
func (s *Stream) SampleBuilder(maxLate uint16) (out []Output) {
	b := samplebuilder.New(maxLate, &codecs.VP8Packet{}, clockRate)
	for _, a := range s.arrivals {
		b.Push(a.packet)
		for sample := b.Pop(); sample != nil; sample = b.Pop() {
			out = append(out, Output{frameOf(sample.Data), len(sample.Data) / dataSize, a.at})
		}
	}
	return out
}

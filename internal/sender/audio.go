package sender

import (
	"errors"
	"math"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/opus"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
)

// How far a frame's time may be from the end of the sound before it and still
// follow on from it. Containers round times to the millisecond, and a capture
// device stamps its frames when it gets round to them.
const (
	fileTolerance = 5 * time.Millisecond
	liveTolerance = 40 * time.Millisecond
)

// sampleClock numbers the samples of a track by counting them, and looks at
// frame times only to find real gaps and overlaps.
type sampleClock struct {
	rate      int
	tolerance time.Duration

	next    int64 // the number of the sample after the last
	running bool  // there has been a sample
}

// place starts a new run of sound if pts comes after a gap, and returns how
// many samples from pts on have been sent already.
func (c *sampleClock) place(pts time.Duration) (overlap int64, resumed bool) {
	ahead := pts - c.time(c.next)
	switch {
	case !c.running || ahead > c.tolerance:
		c.next, c.running = ticks(pts, c.rate), true
		return 0, true
	case ahead < -c.tolerance:
		return ticks(-ahead, c.rate), false
	}
	return 0, false
}

func (c *sampleClock) packet(first int64, payload []byte, marker bool) packet {
	return packet{due: c.time(first), timestamp: first, marker: marker, payload: payload}
}

func (c *sampleClock) time(sample int64) time.Duration {
	return time.Duration(math.Round(float64(sample) / float64(c.rate) * float64(time.Second)))
}

func ticks(d time.Duration, rate int) int64 { return int64(math.Round(d.Seconds() * float64(rate))) }

// opusCutter sends each Opus packet as it is.
type opusCutter struct{ clock sampleClock }

func (c *opusCutter) cut(f media.Frame) ([]packet, error) {
	samples := opus.PacketDuration2(f.Data)
	if samples == 0 {
		return nil, errors.New("not an Opus packet")
	}
	overlap, resumed := c.clock.place(f.PTS)
	// A packet cannot be trimmed, so it goes or stays, whichever is nearer.
	if overlap > samples/2 {
		return nil, nil
	}
	p := c.clock.packet(c.clock.next, f.Data, resumed)
	c.clock.next += samples
	return []packet{p}, nil
}

func (*opusCutter) flush(time.Duration) []packet { return nil }

// aacCutter sends each frame of AAC as it is. The marker ends a frame (RFC 3640, 3.1).
type aacCutter struct {
	clock     sampleClock
	packetize payload.Packetizer
}

func (c *aacCutter) cut(f media.Frame) (packets []packet, _ error) {
	payloads, err := c.packetize(f.Data)
	if err != nil {
		return nil, err
	}
	samples := ticks(f.Duration, c.clock.rate)
	if overlap, _ := c.clock.place(f.PTS); overlap > samples/2 { // as for Opus
		return nil, nil
	}
	for i, p := range payloads {
		packets = append(packets, c.clock.packet(c.clock.next, p, i == len(payloads)-1))
	}
	c.clock.next += samples
	return packets, nil
}

func (*aacCutter) flush(time.Duration) []packet { return nil }

// pcmCutter cuts sound into packets of one length, whatever the length of the
// frames, as telephones and AES67 receivers expect.
type pcmCutter struct {
	clock                  sampleClock // counts the pending samples too
	sampleSize, packetSize int         // in bytes

	pending []byte
	marker  bool // the next packet is the first after a gap
}

func newPCMCutter(clock sampleClock, sampleSize int) *pcmCutter {
	samples := maxPayload / sampleSize
	for _, ms := range []int{20, 10, 5, 4, 2, 1} {
		if n := clock.rate * ms / 1000; n <= samples {
			samples = n
			break
		}
	}
	return &pcmCutter{clock: clock, sampleSize: sampleSize, packetSize: max(samples, 1) * sampleSize}
}

func (c *pcmCutter) cut(f media.Frame) ([]packet, error) {
	packets := c.flush(f.PTS)
	overlap, resumed := c.clock.place(f.PTS)
	c.marker = c.marker || resumed
	samples := int64(len(f.Data) / c.sampleSize)
	overlap = min(overlap, samples)
	c.pending = append(c.pending, f.Data[int(overlap)*c.sampleSize:int(samples)*c.sampleSize]...)
	c.clock.next += samples - overlap
	for len(c.pending) >= c.packetSize {
		packets = append(packets, c.take(c.packetSize))
	}
	return packets, nil
}

func (c *pcmCutter) flush(reached time.Duration) []packet {
	if len(c.pending) == 0 || reached <= c.clock.time(c.clock.next)+c.clock.tolerance {
		return nil
	}
	return []packet{c.take(len(c.pending))}
}

func (c *pcmCutter) take(size int) packet {
	p := c.clock.packet(c.clock.next-int64(len(c.pending)/c.sampleSize), c.pending[:size:size], c.marker)
	c.pending, c.marker = c.pending[size:], false
	return p
}

package sender

import (
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
)

// packetsPerMillisecond spreads a large frame out to about 150 Mbit/s. In one
// burst it would overflow switch queues and default socket buffers.
const packetsPerMillisecond = 16

// videoCutter sends a picture at its decode time, stamped with its
// presentation time.
type videoCutter struct{ packetize payload.Packetizer }

func (c videoCutter) cut(f media.Frame) ([]packet, error) {
	payloads, err := c.packetize(f.Data)
	if err != nil {
		return nil, err
	}
	packets := make([]packet, len(payloads))
	for i, p := range payloads {
		packets[i] = packet{
			due:       f.DTS + time.Duration(i/packetsPerMillisecond)*time.Millisecond,
			timestamp: ticks(f.PTS, media.VideoClockRate),
			marker:    i == len(payloads)-1,
			payload:   p,
		}
	}
	return packets, nil
}

func (videoCutter) flush(time.Duration) []packet { return nil }

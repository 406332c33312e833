package sender

import (
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
)

// maxPayload leaves room in a 1,280-byte IPv6 packet for every header.
const maxPayload = 1200

// packet is an RTP payload that waits to be sent. Its times count from the
// start of the programme.
type packet struct {
	due       time.Duration
	timestamp int64
	marker    bool
	payload   []byte
}

// cutter turns the frames of one track into packets.
type cutter interface {
	// cut may hold back the end of a frame, to fill a packet from the next.
	cut(f media.Frame) ([]packet, error)
	// flush returns what is held back, if the source has reached a time by
	// which its continuation would have come.
	flush(reached time.Duration) []packet
}

func newCutter(f media.Format, live bool) (cutter, error) {
	clock := sampleClock{rate: f.ClockRate, tolerance: fileTolerance}
	if live {
		clock.tolerance = liveTolerance
	}
	if size := payload.SampleSize(f); size > 0 {
		return newPCMCutter(clock, size), nil
	}
	if f.Codec == media.Opus {
		return &opusCutter{clock}, nil
	}
	packetize, err := payload.NewPacketizer(f, maxPayload)
	if f.Codec == media.AAC {
		return &aacCutter{clock, packetize}, err
	}
	return videoCutter{packetize}, err
}

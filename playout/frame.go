package playout

import (
	"time"

	"github.com/pion/rtp"
)

// Frame is one audio packet, or the packets of one picture.
type Frame struct {
	// Packets are in sequence order, with none missing between them. Those of only padding are left out.
	Packets []*rtp.Packet
	// Media is the frame's timestamp on the stream's own timeline, which neither
	// wraps nor jumps. It is 0 while the clock rate is being measured.
	Media time.Duration
	// Arrival is when it was known to be whole, which is usually when its last packet arrived.
	Arrival time.Time
	// Due is when the clock reaches the frame. Frames leave in decode order, so
	// one that B-frames depend on leaves before it is due.
	Due time.Time
	// Missing is the number of packets lost or dropped since the previous frame.
	// Without [Config.FrameStart], the first packets of this frame may be among them.
	Missing int
	// Restart marks the first frame, and the first after the stream's numbering
	// jumped. An unknown number of packets is missing before it.
	Restart bool
	// Late marks a video frame that arrived in the discard region. It is passed
	// on only because later frames may not decode without it.
	Late bool
	// Broken marks a video frame that may not decode rightly, as no key frame has
	// come since packets were last missing. It needs [Config.KeyFrame].
	Broken bool
}

// Stats describes a stream so far. Every packet pushed is counted once: as
// Played, as Buffered, or in Dropped.
type Stats struct {
	Packets  int // pushed
	Played   int // packets that left in a frame
	Buffered int // packets held now
	Dropped  Drops
	Lost     int // packets whose turn came and that never arrived

	Frames     int // frames that left
	LateFrames int // frames that arrived in the discard region, whether or not they left
	// BrokenFrames left between a loss and the next key frame. It needs [Config.KeyFrame].
	BrokenFrames int
	Jumps        int // times that sequence numbers or timestamps started afresh

	// ClockRate is the rate in use, or 0 while it is being measured.
	ClockRate int
	// Delay is how long the fastest of recent frames waits, including any hold.
	Delay time.Duration
	// Contract says whether the stream's own clock has lately kept the contract.
	Contract Verdict
	// Moves is the number of times that the clock has been adjusted.
	Moves int
	// Counters are the three counters now, and Thresholds where each is full.
	Counters, Thresholds Counters
}

// Drops counts the packets that were not played, by reason.
type Drops struct {
	Late       int // arrived in the discard region, or after a later packet had left
	Duplicate  int // had arrived before
	Incomplete int // belonged to a frame that was not whole in time
	Overflow   int // did not fit within MaxPackets or MaxBytes
	Stray      int // had a sequence number or timestamp far from the stream's
	Padding    int // had no payload
}

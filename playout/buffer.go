package playout

import (
	"fmt"
	"time"

	"github.com/pion/rtp"
)

// Buffer is the playout buffer of one RTP stream. It does no I/O and reads no
// clock: the caller says what time it is, and calls [Buffer.Pop] at each
// [Buffer.Deadline]. It is not safe for concurrent use; [Stream] is.
type Buffer struct {
	cfg      Config
	epoch    time.Time // of the first packet; the other times count from here
	queue    queue
	timeline timeline
	meter    rateMeter
	clock    clock
	sample   sample // the frame being judged, kept here so that it is not allocated
	repairs  repairs
	admission
	steps   steps
	markers markers

	hold   time.Duration
	bypass bool

	ready      int64  // the start of the first whole frame, or none
	firstSeq   int64  // of the first packet
	firstType  uint8  // its payload type
	firstKnown bool   // firstSeq was given before any packet came
	firstRate  int    // and that type's clock rate, if it was known
	jumpAt     int64  // where the numbering last started, or none once a frame has said so
	atBoundary bool   // the head of the queue is known to start a frame
	missing    int    // packets passed over since the last frame left
	skipped    uint32 // the timestamp last given up on, if hasSkipped
	hasSkipped bool
	lastPassed uint32 // the timestamp of the last packet to miss its turn

	furthest    time.Duration // the latest media time of sound so far
	marked      bool          // the last frame judged had the marker
	lastMedia   time.Duration // of the last frame to leave
	frameLength time.Duration // the usual step from one frame to the next

	spanned bool // a frame has had several packets
	// keyed is set once a key frame has left, and intact while nothing has been lost since the last.
	keyed, intact bool

	out   []*rtp.Packet
	stats Stats
}

// NewBuffer returns an empty buffer.
func NewBuffer(cfg Config) (*Buffer, error) {
	cfg, err := cfg.Resolve()
	if err != nil {
		return nil, fmt.Errorf("playout: %w", err)
	}
	return &Buffer{cfg: cfg, ready: none, clock: newClock(cfg)}, nil
}

// Push adds a packet that arrived at the given time. The buffer keeps p and its
// payload without copying, so neither may be reused until p has left.
func (b *Buffer) Push(arrival time.Time, p *rtp.Packet) {
	if b.stats.Packets++; b.stats.Packets == 1 {
		b.start(arrival, p)
	}
	b.admit(moment{arrival, arrival.Sub(b.epoch)}, p)
}

// SetFirst gives the sequence number that the stream begins with, for a caller that knows it. Packets lost
// before the first to come are then waited for like any others, where they would be dropped as late.
// It does nothing once a packet has been pushed, or if the first is more than 128 further on.
func (b *Buffer) SetFirst(sequenceNumber uint16) {
	if b.stats.Packets == 0 {
		b.firstSeq, b.firstKnown = int64(sequenceNumber), true
	}
}

func (b *Buffer) start(now time.Time, p *rtp.Packet) {
	b.epoch, b.firstType, b.steps.payloadType = now, p.PayloadType, p.PayloadType
	if b.atBoundary = b.firstKnown && p.SequenceNumber-uint16(b.firstSeq) <= maxAudioGap; !b.atBoundary {
		b.firstSeq = int64(p.SequenceNumber)
	}
	b.queue.next, b.queue.end, b.jumpAt = b.firstSeq, b.firstSeq, b.firstSeq
	b.seam.seq = none
	b.timeline.anchor(p.Timestamp, 0)

	rate, kind := staticFormat(p.PayloadType)
	switch {
	case b.cfg.ClockRate != 0:
	case b.cfg.ClockRates[p.PayloadType] != 0:
		b.cfg.ClockRate = b.cfg.ClockRates[p.PayloadType]
	case rate != 0:
		b.cfg.ClockRate = rate
	case b.cfg.Kind == Video:
		b.cfg.ClockRate = videoRate
	}
	b.timeline.rate, b.firstRate = int64(b.cfg.ClockRate), b.cfg.ClockRate
	switch {
	case b.cfg.Kind != Auto:
	case rate != 0:
		b.cfg.Kind = kind
	case b.cfg.ClockRate != 0 && b.cfg.ClockRate != videoRate:
		b.cfg.Kind = Audio
	}
}

// Deadline returns the time at which [Buffer.Pop] next has work, which may be
// in the past. It reports false when no whole frame is held. Any call that
// changes the buffer can change the deadline.
func (b *Buffer) Deadline() (time.Time, bool) {
	if b.ready == none {
		return time.Time{}, false
	}
	return b.epoch.Add(b.deadline()), true
}

// Next describes the first whole frame in a buffer.
type Next struct {
	// Media and Missing are as they will be in the [Frame].
	Media    time.Duration
	Missing  int
	Deadline time.Time
	// PayloadType is that of its first packet.
	PayloadType uint8
}

// Peek describes the frame that the deadline is for. An output that works ahead,
// as one for sound must, can take it early by passing that deadline to [Buffer.Pop].
func (b *Buffer) Peek() (Next, bool) {
	if b.ready == none {
		return Next{}, false
	}
	head := b.queue.at(b.ready)
	return Next{head.media, b.missing + int(b.ready-b.queue.next), b.epoch.Add(b.deadline()), head.packet.PayloadType}, true
}

// reorderGrace is the least that a frame waits for what may be its first packets.
const reorderGrace = 20 * time.Millisecond

func (b *Buffer) deadline() time.Duration {
	head := b.queue.at(b.ready)
	at := head.arrival.since
	if b.timed() {
		at = b.due(head.release)
	}
	if head.doubtful {
		at = max(at, head.arrival.since+reorderGrace)
	}
	if head.open {
		at = max(at, head.arrival.since+openGrace)
	}
	if b.ready != b.queue.next && b.awaitsRepair() {
		at = max(at, b.giveUpAt(head))
	}
	return at
}

// Pop returns the next frame if its time has come. Frame.Packets is valid until
// the next call; the packets themselves are the caller's.
func (b *Buffer) Pop(now time.Time) (f Frame, ok bool) {
	for t := now.Sub(b.epoch); b.ready != none && b.deadline() <= t; {
		b.repairs.doubted = b.repairs.doubted || b.ready != b.queue.next && b.awaitsRepair()
		for b.queue.next < b.ready {
			b.skipRun(&b.stats.Dropped.Incomplete)
		}
		head := b.queue.at(b.ready)
		if !head.filled {
			b.skipPadding()
			continue
		}
		if b.cfg.Kind != Audio && b.hasSkipped && head.packet.Timestamp == b.skipped {
			b.skipRun(&b.stats.Dropped.Incomplete) // the rest of a frame with a hole in it
			continue
		}
		if !head.judged && !head.open {
			b.judgeRun(b.ready, head)
		}
		if head.late && b.cfg.Kind == Audio {
			b.skipRun(&b.stats.Dropped.Late)
			continue
		}
		b.take(&f, head)
		return f, true
	}
	return f, false
}

// maxFrameLength is the longest step between frames that is not a pause.
const maxFrameLength = 120 * time.Millisecond

// take removes the whole frame at the head of the queue, into f.
func (b *Buffer) take(f *Frame, head *slot) {
	f.Media, f.Missing, f.Restart, f.Late = head.media, b.missing, b.ready >= b.jumpAt, head.late
	f.Arrival = head.arrival.given
	if b.timed() {
		f.Due = b.epoch.Add(b.due(head.media))
	} else {
		f.Due = f.Arrival
	}
	if f.Restart {
		b.jumpAt = none
	}
	if f.Missing > 0 || b.cfg.KeyFrame != nil {
		b.assessDamage(f)
	}
	if b.repairs.expire(head.arrival.since) {
		b.clock.cover(0)
	}
	b.out, b.markers.left = b.out[:0], head.packet.Timestamp
	for range head.run {
		if p := b.queue.shift(); isPadding(p) {
			b.stats.Dropped.Padding++
		} else {
			b.out = append(b.out, p)
		}
	}
	f.Packets = b.out
	b.missing, b.atBoundary, b.hasSkipped = 0, true, false
	b.stats.Played += len(b.out)
	b.stats.Frames++
	if step := f.Media - b.lastMedia; step > 0 {
		if f.Missing == 0 && (b.frameLength == 0 || step <= maxFrameLength) {
			b.frameLength = min(step, maxFrameLength)
		}
		b.clock.leave(b.frameLength)
	}
	b.lastMedia = f.Media
	b.findReady()
}

// timed reports whether frames wait for the clock.
func (b *Buffer) timed() bool { return b.clock.running && !b.bypass }

// due returns the wait boundary, on the clock that plays it, of a frame with this media time.
func (b *Buffer) due(media time.Duration) time.Duration { return media + b.clock.offset + b.hold }

// Reading is the state of a stream's own playback clock at one moment.
type Reading struct {
	// Media is the media time that the clock shows.
	Media time.Duration
	// Delay is how far that is behind the fastest of recent frames.
	Delay time.Duration
}

// Clock reads the stream's own playback clock, without any hold. It reports
// false until the first frame has set the clock.
func (b *Buffer) Clock(now time.Time) (Reading, bool) {
	if !b.clock.running {
		return Reading{}, false
	}
	return Reading{Media: now.Sub(b.epoch) - b.clock.offset, Delay: b.clock.offset - b.clock.fastest.value()}, true
}

// Playing returns the media time that is due at a moment, with any hold. It
// reports false until the first frame has set the clock.
func (b *Buffer) Playing(now time.Time) (time.Duration, bool) {
	return now.Sub(b.epoch) - b.due(0), b.clock.running
}

// MediaTime places a recent RTP timestamp, such as that of a sender report, on
// the timeline of [Frame.Media]. It reports false until the clock is set.
func (b *Buffer) MediaTime(timestamp uint32) (time.Duration, bool) {
	return b.timeline.at(timestamp), b.clock.running
}

// SetClockRate ends the measuring of the clock rate, for a caller that has
// learnt it since the first packet. It does nothing if the rate was known.
func (b *Buffer) SetClockRate(now time.Time, rate int) {
	if b.cfg.ClockRate != 0 || rate < 1 || rate > maxClockRate {
		return
	}
	b.cfg.ClockRate, b.firstRate = rate, rate
	if b.stats.Packets > 0 && int64(rate) != b.timeline.rate {
		b.setRate(now.Sub(b.epoch), rate)
	}
}

// SetContract changes the contract and the limits of delay while the stream plays.
// They are as in [Config], where zero stands for the default.
func (b *Buffer) SetContract(c Contract, minDelay, maxDelay time.Duration) error {
	cfg := b.cfg
	cfg.Contract, cfg.MinDelay, cfg.MaxDelay = c, minDelay, maxDelay
	cfg, err := cfg.Resolve()
	if err != nil {
		return fmt.Errorf("playout: %w", err)
	}
	b.cfg = cfg
	b.clock.configure(cfg)
	return nil
}

// Profile returns what the stream is for.
func (b *Buffer) Profile() Profile { return b.cfg.Profile }

// AddRecovered tells the clock that a lost frame with this media time was rebuilt from a packet that
// arrived at the given time, as by Opus's in-band FEC. Once that happens often enough to be worth
// the delay, the clock stays far enough behind for such packets to be in time.
func (b *Buffer) AddRecovered(media time.Duration, arrival time.Time) {
	if b.clock.running {
		b.clock.policy.recovered(arrival.Sub(b.epoch) - media)
	}
}

// SetHold plays frames d later than the stream's own clock says, and moves the
// discard boundary with them. The clock goes on adapting as if there were no
// hold. This is how a stream follows a slower one.
func (b *Buffer) SetHold(d time.Duration) { b.hold = max(d, 0) }

// SetShift is as [Buffer.SetHold], but d may be negative. This is how a stream keeps to a
// schedule that it shares with other receivers, even if that makes some of its frames late.
func (b *Buffer) SetShift(d time.Duration) { b.hold = d }

// SetBypass makes frames leave as soon as they are whole, or ends that. The
// clock goes on adapting meanwhile.
func (b *Buffer) SetBypass(on bool) { b.bypass = on }

// Stats returns the counts so far.
func (b *Buffer) Stats() Stats {
	s := b.stats
	s.Buffered = b.queue.packets
	if b.suspect != nil {
		s.Buffered++
	}
	s.ClockRate = int(b.timeline.rate)
	if b.timed() {
		s.Delay = b.due(0) - b.clock.fastest.value()
	}
	s.Moves, s.Contract = b.clock.moves, b.clock.audit.verdict
	s.Counters, s.Thresholds = b.clock.policy.counters().count, b.clock.policy.counters().full
	return s
}

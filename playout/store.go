package playout

import (
	"math"
	"time"

	"github.com/pion/rtp"
)

// This file stores packets, and shows each whole frame to the clock.

// none is the value of Buffer.ready when no frame is.
const none = math.MaxInt64

// insert stores an admitted packet.
func (b *Buffer) insert(arrival moment, seq int64, media time.Duration, p *rtp.Packet) {
	q, now := &b.queue, arrival.since
	if seq < q.next {
		b.passed(now, seq, media, p)
		return
	}
	switch {
	case seq >= q.end && isPadding(p):
	case seq >= q.end:
		if p.Timestamp != b.timeline.newest {
			b.markers.since = now
		}
		media = b.smooth(now, seq, media, p)
		if step := b.timeline.advance(p.Timestamp, media); b.cfg.ClockRate == 0 {
			b.measureRate(now, step)
			media = b.timeline.media
		}
		b.lastTransit = now - media
	case q.held(seq) != nil:
		b.stats.Dropped.Duplicate++
		return
	case q.held(seq+1) != nil: // the others of a long gap would only tell its length
		b.noteRepair(now, q.at(seq).arrival.since, media)
	}
	size := sizeOf(p)
	room := b.cfg.MaxBytes - size
	for q.next < seq && (seq-q.next >= int64(b.cfg.MaxPackets) || q.bytes > room) {
		b.skipRun(&b.stats.Dropped.Overflow)
	}
	if seq < q.next || q.bytes > room {
		b.stats.Dropped.Overflow++
		return
	}
	if seq > q.end {
		b.doubtEnd()
	}
	if s := q.put(seq, p, size, arrival, media); b.cfg.Kind == Audio {
		s.ready, b.ready = true, min(b.ready, seq)
		// A telephone event repeats its timestamp for as long as it lasts, which is not lateness.
		if seq == q.end-1 && s.filled {
			if s.judged = b.clock.running && media <= b.furthest; !s.judged {
				b.furthest = media
			}
		}
		b.judgeRun(seq, s)
	} else {
		b.assemble(arrival, seq)
	}
}

// measureRate notes the step in the timestamps to a packet that is ahead of all others.
func (b *Buffer) measureRate(now time.Duration, step int32) {
	if rate := b.meter.add(now, step); rate != 0 && int64(rate) != b.timeline.rate {
		b.setRate(now, rate)
	}
}

// setRate starts the clock afresh at a new rate.
func (b *Buffer) setRate(now time.Duration, rate int) {
	b.timeline.rate = int64(rate)
	b.timeline.anchor(b.timeline.newest, now)
	b.clock, b.steps = newClock(b.cfg), steps{payloadType: b.steps.payloadType, furthest: now}
	for seq := b.queue.next; seq < b.queue.end; seq++ {
		if s := b.queue.held(seq); s != nil {
			s.media = b.timeline.at(s.packet.Timestamp)
			s.release = s.media
		}
	}
	if b.cfg.Kind == Auto && rate < 88200 {
		b.cfg.Kind = Audio
		for seq := b.queue.next; seq < b.queue.end; seq++ {
			if s := b.queue.held(seq); s != nil {
				s.run, s.ready, s.doubtful, s.open, s.judged, s.filled = 1, true, false, false, true, !isPadding(s.packet)
			}
		}
		b.findReady()
	}
}

// passed counts a packet whose place in the queue has gone by.
func (b *Buffer) passed(now time.Duration, seq int64, media time.Duration, p *rtp.Packet) {
	if b.queue.remember(seq, true) {
		b.stats.Dropped.Duplicate++
		return
	}
	if seq >= b.firstSeq { // one from before we joined was never counted as lost
		b.stats.Lost--
	}
	if isPadding(p) {
		b.stats.Dropped.Padding++
		return
	}
	if b.stats.Dropped.Late++; seq < b.firstSeq {
		return
	}
	if b.queue.received(seq + 1) {
		b.noteRepair(now, b.repairs.abandoned, media)
	}
	// Several packets of one video frame are one late frame.
	if b.cfg.Kind == Audio || p.Timestamp != b.lastPassed {
		b.lastPassed = p.Timestamp
		b.stats.LateFrames++
		b.sample = sample{arrival: now, transit: now - media, passed: true}
		b.judge()
	}
}

// judgeRun shows the frame at first to the clock, once.
func (b *Buffer) judgeRun(first int64, head *slot) {
	if head.judged || !head.filled { // padding has no time of its own
		return
	}
	head.judged = true
	s := &b.sample
	s.arrival, s.transit, s.length, s.silence = head.arrival.since, head.arrival.since-head.media, b.frameLength, 0
	const shuffle = 5 * time.Millisecond // a backlog may be handed over a little out of order
	after := first + int64(head.run)
	s.overtaken = after < b.queue.end && s.arrival-b.queue.at(after).arrival.since > shuffle
	// Some senders mark every packet.
	s.passed, s.awaited, s.talkspurt, b.marked = false, b.cfg.Kind == Audio, head.packet.Marker && !b.marked, head.packet.Marker
	if step := head.media - b.lastMedia; s.awaited && first == b.queue.next && b.missing == 0 &&
		b.frameLength > 0 && step > maxFrameLength+b.frameLength {
		s.silence = step - b.frameLength
	}
	if head.late = b.judge(); head.late {
		b.stats.LateFrames++
	}
}

// judge counts b.sample against the stream's own clock, and reports whether it
// is past the discard boundary of the clock that plays it.
func (b *Buffer) judge() (late bool) {
	if b.timeline.rate == 0 {
		return false
	}
	late = b.timed() && b.sample.transit-b.due(0) >= b.cfg.MaxError
	waited := b.clock.arrive(&b.sample)
	return late && !waited
}

// findReady looks for the first whole frame.
func (b *Buffer) findReady() {
	for b.ready = b.queue.next; b.ready < b.queue.end; b.ready++ {
		if b.queue.at(b.ready).ready {
			return
		}
	}
	b.ready = none
}

// skipPadding drops the run at the head of the queue, which is no frame and hides none.
func (b *Buffer) skipPadding() {
	for range b.queue.at(b.queue.next).run {
		b.queue.shift()
		b.stats.Dropped.Padding++
	}
	b.findReady()
}

// skipRun gives up on the first run in the queue, adding its packets to
// dropped, or on the first sequence number if that never arrived.
func (b *Buffer) skipRun(dropped *int) {
	s := b.queue.held(b.queue.next)
	b.atBoundary = false
	if s == nil {
		if b.queue.next < b.queue.end {
			b.repairs.abandoned = b.queue.at(b.queue.next).arrival.since
		}
		b.queue.shift()
		b.stats.Lost++
		b.missing++
		return
	}
	if !s.filled {
		b.skipPadding()
		return
	}
	n := int(s.run)
	b.skipped, b.hasSkipped = s.packet.Timestamp, true
	for range n {
		b.atBoundary = b.queue.shift().Marker && !b.markers.untrue
	}
	b.atBoundary = b.atBoundary || b.queue.held(b.queue.next) != nil
	*dropped += n
	b.missing += n
	if b.ready < b.queue.next {
		b.findReady()
	}
}

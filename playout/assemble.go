package playout

import (
	"math"
	"time"

	"github.com/pion/rtp"
)

// This file puts packets together into frames, and shows each to the clock.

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
	case seq >= q.end:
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
	if s := q.put(seq, p, size, arrival, media); b.cfg.Kind == Audio {
		s.ready, b.ready = true, min(b.ready, seq)
		// A telephone event repeats its timestamp for as long as it lasts, which is not lateness.
		if seq == q.end-1 {
			if s.judged = b.clock.running && media <= b.furthest; !s.judged {
				b.furthest = media
			}
		}
		b.judgeRun(seq, s)
	} else {
		b.assemble(arrival, seq)
	}
}

// assemble joins a new video packet to its neighbours in the same frame.
func (b *Buffer) assemble(arrival moment, seq int64) {
	q := &b.queue
	first, last := seq, seq
	if b.continues(seq) {
		first -= int64(q.at(seq - 1).run)
	} else if before := q.held(seq - 1); before != nil {
		b.inspect(seq - int64(before.run)) // p shows where that frame ends
	}
	if b.continues(seq + 1) {
		after := q.at(seq + 1)
		last += int64(after.run)
		head := q.at(first)
		head.judged, head.late = head.judged || after.judged, head.late || after.late
		after.ready = false
	}
	head := q.at(first)
	head.run, q.at(last).run = int32(last-first+1), int32(last-first+1)
	head.arrival, head.ready, b.spanned = arrival, false, b.spanned || last > first
	b.inspect(first)
	if q.held(last+1) != nil {
		b.inspect(last + 1) // p may show where that frame starts
	}
	if b.ready != none && !q.at(b.ready).ready {
		b.findReady()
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
	b.clock = newClock(b.cfg)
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
				s.run, s.ready, s.doubtful, s.judged = 1, true, false, true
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
	b.stats.Dropped.Late++
	if seq < b.firstSeq {
		return // from before we joined, and never counted as lost
	}
	b.stats.Lost--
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

// continues reports whether seq and the packet before it are both here and of one frame.
func (b *Buffer) continues(seq int64) bool {
	before, s := b.queue.held(seq-1), b.queue.held(seq)
	return before != nil && s != nil && seq != b.seam.seq && !before.packet.Marker && before.packet.Timestamp == s.packet.Timestamp
}

// inspect marks the run of video packets at first as ready if it is a whole frame.
func (b *Buffer) inspect(first int64) {
	q := &b.queue
	head := q.at(first)
	last := first + int64(head.run) - 1
	// Any number of packets may be missing at a jump, so a neighbour across one shows nothing.
	if !q.at(last).packet.Marker && (q.held(last+1) == nil || last+1 == b.seam.seq) {
		return
	}
	switch {
	case first != b.seam.seq && (q.held(first-1) != nil || first == q.next && b.atBoundary):
		b.markReady(first, true)
	case b.cfg.FrameStart == nil, len(head.packet.Payload) == 0:
		// Its beginning may yet arrive, so the clock sees it only when it leaves.
		b.markReady(first, false)
	case b.cfg.FrameStart(head.packet.Payload):
		b.markReady(first, true)
	}
}

func (b *Buffer) markReady(first int64, certain bool) {
	head := b.queue.at(first)
	head.ready, head.doubtful = true, !certain && first != b.firstSeq
	b.ready = min(b.ready, first)
	if !head.doubtful {
		b.judgeRun(first, head)
	}
	// A frame that is decoded before this one but shown after it must leave in
	// time for this one.
	for seq := first - 1; ; {
		s := b.queue.held(seq)
		if s == nil {
			return
		}
		seq -= int64(s.run)
		if s = b.queue.at(seq + 1); s.release <= head.release {
			return
		}
		s.release = head.release
	}
}

// judgeRun shows the frame at first to the clock, once.
func (b *Buffer) judgeRun(first int64, head *slot) {
	if head.judged {
		return
	}
	head.judged = true
	if len(head.packet.Payload) == 0 && head.run == 1 {
		return // padding has no time of its own
	}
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
	n := int(s.run)
	b.skipped, b.hasSkipped = s.packet.Timestamp, true
	for range n {
		b.atBoundary = b.queue.shift().Marker
	}
	b.atBoundary = b.atBoundary || b.queue.held(b.queue.next) != nil
	*dropped += n
	b.missing += n
	if b.ready < b.queue.next {
		b.findReady()
	}
}

package playout

import (
	"time"

	"github.com/pion/rtp"
)

// This file decides whether a packet belongs to the stream as it stands. One
// that does not is held on probation: alone it is a stray, but if the next
// packet follows on from it, then the stream itself has jumped.

const (
	// maxLeap is how far a timestamp may run ahead of the time that has passed,
	// or step backwards as those of B-frames do.
	maxLeap = time.Second
	// A gap in sequence numbers is believed at once up to these sizes.
	maxAudioGap, maxVideoGap = 128, 1024
	// maxDropout is the longest gap that is counted as loss (RFC 3550, A.1).
	maxDropout = 3000
	// maxStale is how long nothing but old sequence numbers may arrive before
	// they are taken for a sender that has started again.
	maxStale = 500 * time.Millisecond
	// seamSlack is how far jitter may put the media times on the two sides of a jump out of step.
	seamSlack = 200 * time.Millisecond
)

// admission is the state of that decision.
type admission struct {
	seqShift    uint16        // added to sequence numbers, to carry on across a jump
	lastTransit time.Duration // of the newest packet
	suspect     *rtp.Packet
	suspectAt   moment
	stale       int // old packets in a row
	staleSince  time.Duration
	seam        seam
}

// seam is where the stream last jumped. Packets that were reordered across it
// must neither be taken for another jump nor fill a place on the wrong side.
type seam struct {
	seq          int64         // of the first packet after it, or none
	media, until time.Duration // of that packet; and when to stop looking out for others
	// The numbering before it.
	seqShift uint16
	timeline timeline
}

// unwrap returns the place in the queue of a packet's sequence number.
func (b *Buffer) unwrap(p *rtp.Packet) int64 {
	return b.queue.end + int64(int16(p.SequenceNumber+b.seqShift-uint16(b.queue.end)))
}

// timestampFits reports whether a packet's media time carries on from those before it.
// Lateness alone is never a misfit, as networks do stall for seconds.
func (b *Buffer) timestampFits(now, media time.Duration, newest bool) bool {
	if !b.clock.running {
		return true
	}
	if now-media < min(b.clock.fastest.value(), b.lastTransit)-maxLeap {
		return false
	}
	return !newest || media >= b.timeline.media-maxLeap
}

// admit passes p on, or holds it on probation.
func (b *Buffer) admit(arrival moment, p *rtp.Packet) {
	now := arrival.since
	seq := b.unwrap(p)
	media := b.mediaOf(now, seq, p)
	maxGap := int64(maxVideoGap)
	if b.cfg.Kind == Audio {
		maxGap = maxAudioGap
	}
	if now < b.seam.until && !isPadding(p) && b.acrossSeam(arrival, p, maxGap) {
		return
	}
	fits := seq-b.queue.end <= maxGap && b.queue.next-seq <= historySize && b.timestampFits(now, media, seq >= b.queue.end)

	if fits && seq < b.queue.next {
		if b.stale++; b.stale == 1 {
			b.staleSince = now
		}
		fits = b.stale < 8 || now-b.staleSince < maxStale
	} else if fits {
		b.stale = 0
	}

	if first := b.suspect; first != nil {
		b.suspect = nil
		if !fits && b.follows(p, first) {
			b.jump(b.suspectAt.since, first)
			b.insert(b.suspectAt, b.unwrap(first), b.timeline.at(first.Timestamp), first)
			b.insert(arrival, b.unwrap(p), b.timeline.at(p.Timestamp), p)
			return
		}
		b.stats.Dropped.Stray++
	}
	if fits {
		b.insert(arrival, seq, media, p)
	} else {
		b.suspect, b.suspectAt = p, arrival
	}
}

// acrossSeam deals with p if it was reordered across the last jump, and reports whether it was.
func (b *Buffer) acrossSeam(arrival moment, p *rtp.Packet, maxGap int64) bool {
	near := func(gap int64, leap time.Duration) bool { return max(gap, -gap) <= maxGap && leap.Abs() <= maxLeap }
	s := &b.seam
	seq := b.unwrap(p)
	gap, media := int64(int16(p.SequenceNumber+s.seqShift-uint16(s.seq))), s.timeline.at(p.Timestamp)
	switch {
	case near(seq-b.queue.end, b.timeline.at(p.Timestamp)-b.timeline.media):
		if seq >= s.seq {
			return false
		}
	case !near(gap, media-s.timeline.media), media > s.media+seamSlack:
		return false
	case gap < 0 && b.queue.next-(s.seq+gap) <= historySize:
		b.insert(arrival, s.seq+gap, media, p)
		return true
	}
	b.stats.Dropped.Stray++ // the jump closed up its place
	return true
}

// follows reports whether p comes soon after first in the same stream.
func (b *Buffer) follows(p, first *rtp.Packet) bool {
	const nearby = 16
	ticks := int64(int32(p.Timestamp - first.Timestamp))
	step := p.SequenceNumber - first.SequenceNumber
	return step > 0 && step <= nearby && max(ticks, -ticks) <= 2*max(b.timeline.rate, videoRate)
}

// jump renumbers the stream so that p carries on from what came before. The
// clock and the packets already held are untouched.
func (b *Buffer) jump(now time.Duration, p *rtp.Packet) {
	gap := b.unwrap(p) - b.queue.end
	seqJumped, timeJumped := gap < 0 || gap > maxDropout, !b.timestampFits(now, b.timeline.at(p.Timestamp), true)
	if seqJumped || timeJumped {
		b.seam = seam{seq: b.queue.end, until: now + maxLeap, seqShift: b.seqShift, timeline: b.timeline}
		b.seqShift = uint16(b.queue.end) - p.SequenceNumber
		b.stats.Jumps++
		b.jumpAt, b.steps.until = b.queue.end, 0
		b.meter = rateMeter{start: now, span: b.meter.span}
	}
	// After a restart, even a timestamp that looks late says nothing of the network.
	if timeJumped || seqJumped && now-b.timeline.at(p.Timestamp) > b.lastTransit+maxLeap/4 ||
		seqJumped && b.stale > 0 {
		b.timeline.anchor(p.Timestamp, now-b.lastTransit)
		b.furthest = b.timeline.media - 1
		b.steps.furthest = b.timeline.media - b.frameLength
		b.steps.former = b.steps.furthest
	}
	if seqJumped || timeJumped {
		b.seam.media = b.timeline.at(p.Timestamp)
	}
	b.stale = 0
}

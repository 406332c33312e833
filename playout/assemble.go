package playout

import "time"

// This file puts packets of video together into frames. A frame is the packets with one timestamp. The
// marker only says early that no more will come, and is believed until the stream shows it to be false.

// markers is what a stream has shown of how its frames end.
type markers struct {
	untrue bool // a frame has gone on after one
	absent bool // a frame has ended without one
	// left is the timestamp of the last frame to leave, and since when that of the newest packet came.
	left  uint32
	since time.Duration
}

const (
	// openGrace is how long a frame whose end is not marked waits for more, if no other follows it.
	openGrace = 500 * time.Millisecond
	// A timestamp that stands still for stuckAfter is no guide either, and then markers are the better one.
	stuckAfter = time.Second
)

// assemble joins a new video packet to its neighbours in the same frame.
func (b *Buffer) assemble(arrival moment, seq int64) {
	q := &b.queue
	first, last, filled := seq, seq, q.at(seq).filled
	if seq == q.next && b.atBoundary && b.stats.Frames > 0 && filled && seq != b.seam.seq && q.at(seq).packet.Timestamp == b.markers.left {
		b.markers.untrue = true
	}
	if b.continues(arrival.since, seq) {
		first -= int64(q.at(seq - 1).run)
	} else if before := q.held(seq - 1); before != nil {
		b.close(arrival, seq-int64(before.run))
	}
	head := q.at(first)
	if b.continues(arrival.since, seq+1) {
		after := q.at(seq + 1)
		last += int64(after.run)
		head.judged, head.late, head.filled = head.judged || after.judged, head.late || after.late, head.filled || after.filled
		after.ready = false
	}
	head.run, q.at(last).run = int32(last-first+1), int32(last-first+1)
	if filled {
		if !head.filled {
			head.media, head.release = q.at(seq).media, q.at(seq).media
		}
		head.arrival, head.filled, b.spanned = arrival, true, b.spanned || last > first
	}
	head.ready = false
	b.inspect(first)
	if q.held(last+1) != nil {
		b.inspect(last + 1) // the packet may show where that frame starts
	}
	if b.ready != none && !q.at(b.ready).ready {
		b.findReady()
	}
}

// continues reports whether seq and the packet before it are both here and of one frame.
func (b *Buffer) continues(now time.Duration, seq int64) bool {
	before, s := b.queue.held(seq-1), b.queue.held(seq)
	switch {
	case before == nil || s == nil || seq == b.seam.seq || before.packet.Timestamp != s.packet.Timestamp:
		return false
	case !before.packet.Marker || isPadding(before.packet):
		return true
	case isPadding(s.packet):
		return false
	}
	b.markers.untrue = now-b.markers.since < stuckAfter
	return b.markers.untrue
}

// close notes that the run at first has been followed by another frame.
func (b *Buffer) close(arrival moment, first int64) {
	head := b.queue.at(first)
	if marked := b.queue.at(first + int64(head.run) - 1).packet.Marker; head.filled && (!marked || b.markers.untrue) {
		head.arrival, b.markers.absent = arrival, b.markers.absent || !marked && first+int64(head.run) != b.seam.seq
	}
	b.inspect(first)
}

// doubtEnd notes a gap after the last run, which may have held the rest of it.
func (b *Buffer) doubtEnd() {
	q := &b.queue
	if tail := q.held(q.end - 1); tail != nil {
		if head := q.at(q.end - int64(tail.run)); head.open {
			head.ready, head.open = false, false
			b.findReady()
		}
	}
}

// inspect marks the run of video packets at first as ready if it is a whole frame.
func (b *Buffer) inspect(first int64) {
	q := &b.queue
	head := q.at(first)
	last := first + int64(head.run) - 1
	// Any number of packets may be missing at a jump, so a neighbour across one shows nothing.
	ended := !head.filled || q.at(last).packet.Marker && !b.markers.untrue || q.held(last+1) != nil && last+1 != b.seam.seq
	if head.open = !ended && last == q.end-1 && (b.markers.untrue || b.markers.absent); !ended && !head.open {
		if head.ready { // it was open until the stream jumped
			head.ready = false
			b.findReady()
		}
		return
	}
	switch {
	case !head.filled, first != b.seam.seq && (q.held(first-1) != nil || first == q.next && b.atBoundary):
		b.markReady(first, true)
	case b.cfg.FrameStart == nil, isPadding(head.packet):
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
	if !head.doubtful && !head.open {
		b.judgeRun(first, head)
	}
	if !head.filled {
		return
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

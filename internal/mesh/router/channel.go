package router

import (
	"bytes"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/timing/ratelimit"
	"github.com/avsync/avsync/internal/timing/timerheap"
)

const (
	// A segment is filled to segmentSize with whole messages, and window of them may be unacknowledged.
	segmentSize, window = 1100, 32
	// A neighbour that leaves maxBacklog bytes waiting is taken to be down.
	maxBacklog = 16 << 20
	// A neighbour may send controlRate segments a second, and controlBurst at once.
	// More are not acknowledged, and so are sent again later.
	controlRate, controlBurst = 2000, 4000
)

// channel carries messages to a neighbour once and in order, for one epoch of the link.
type channel struct {
	segments [][]byte // the first is numbered acked; those from sent on are yet to go
	acked    uint32
	sent     int
	backlog  int
	retryAt  time.Time
	tries    uint8

	expected uint32
	early    map[uint32][]byte
	owesAck  bool
	budget   ratelimit.Limiter
}

func (c *channel) queue(kind byte, message []byte) {
	last := len(c.segments) - 1
	if last < c.sent || len(c.segments[last])+3+len(message) > segmentSize {
		c.segments, last = append(c.segments, nil), last+1
	}
	c.segments[last] = append(append(wire.U16(c.segments[last], uint16(1+len(message))), kind), message...)
	c.backlog += 3 + len(message)
}

// flushQueued is flush for after a packet, which seldom leaves anything to send.
func (r *Router) flushQueued() {
	if r.flushed != r.stats.Messages {
		r.flush()
	}
}

// flush sends what the channels have ready, and what they have waited too long to have acknowledged.
func (r *Router) flush() {
	for _, n := range r.neighbours {
		if n.channel.backlog > maxBacklog {
			r.reset(n)
		}
	}
	r.retransmitAt, r.flushed = time.Time{}, r.stats.Messages
	for _, n := range r.neighbours {
		c, from := &n.channel, n.channel.sent
		if c.sent > 0 && !r.now.Before(c.retryAt) {
			from, c.tries = 0, min(c.tries+1, 3)
			r.stats.Retransmissions++
		}
		if c.sent = min(len(c.segments), window); from == 0 && c.sent > 0 {
			c.retryAt = r.now.Add(n.timeout())
		}
		for i := from; i < c.sent; i++ {
			r.sendSegment(n, c.acked+uint32(i), c.segments[i])
		}
		if c.owesAck {
			r.sendSegment(n, 0, nil)
		}
		if c.sent > 0 {
			r.retransmitAt = timerheap.Earliest(r.retransmitAt, c.retryAt)
		}
	}
}

func (n *neighbour) timeout() time.Duration {
	return (20*time.Millisecond + n.meter.rtt*3/2) << n.channel.tries
}

func (r *Router) sendSegment(n *neighbour, seq uint32, segment []byte) {
	b := wire.U32(wire.U32(append(r.buf[:0], ControlType), uint32(n.ours)), uint32(n.theirs))
	r.buf = append(wire.U32(wire.U32(b, seq), n.channel.expected), segment...)
	n.channel.owesAck = false
	r.out.Send(n.id, r.buf)
}

func (r *Router) receiveControl(n *neighbour, data []byte) bool {
	in, c := wire.NewReader(data), &n.channel
	theirs, ours, seq, ack, segment := in.U32(), in.U32(), in.U32(), in.U32(), in.Rest()
	if !in.OK() {
		return false
	}
	if !n.up || theirs != uint32(n.theirs) || ours != uint32(n.ours) {
		return true // from another epoch of the link
	}
	if done := int(ack - c.acked); done > 0 && done <= c.sent {
		for i, s := range c.segments[:done] {
			c.backlog, c.segments[i] = c.backlog-len(s), nil
		}
		c.segments, c.acked, c.sent, c.tries = c.segments[done:], ack, c.sent-done, 0
		c.retryAt = r.now.Add(n.timeout())
	}
	if len(segment) == 0 {
		return true
	}
	if !c.budget.Allow(r.now, controlRate, controlBurst) {
		r.stats.Dropped.OverRate++
		return true
	}
	c.owesAck = true
	if ahead := seq - c.expected; ahead > 0 {
		if ahead < window {
			if c.early == nil {
				c.early = map[uint32][]byte{}
			}
			c.early[seq] = bytes.Clone(segment)
		}
		return true
	}
	ok := true
	for ; segment != nil; segment = c.early[c.expected] {
		delete(c.early, c.expected)
		c.expected++
		for in := wire.NewReader(segment); in.Len() > 0; {
			if message := in.Bytes(int(in.U16())); len(message) > 0 {
				r.receiveMessage(n, message)
			} else {
				ok = false
			}
		}
	}
	return ok
}

package replay

import (
	"errors"

	"github.com/pion/interceptor/pkg/jitterbuffer"

	"github.com/avsync/avsync/bench/trace"
)

// pionQueue drives pion's jitter buffer, with its default of 50 packets before
// it starts. Left to itself that stops for good at the first loss, so a missing
// packet is skipped once a later one is there.
type pionQueue struct {
	buffer       *jitterbuffer.JitterBuffer
	head, newest int
	started      bool
}

func pion(t trace.Trace) Schedule { return pace(t, &pionQueue{buffer: jitterbuffer.New()}) }

func (q *pionQueue) put(i int) {
	if !q.started {
		q.started, q.head = true, i
	}
	// The buffer would keep a late packet for ever, and counts to 65,535.
	if i >= q.head && i-q.head < 1<<14 {
		q.newest = max(q.newest, i)
		q.buffer.Push(packet(i, trace.Packet{}))
	}
}

func (q *pionQueue) get() (int, bool) {
	p, err := q.buffer.Pop()
	if err == nil {
		q.head++
		return index(p), true
	}
	if !errors.Is(err, jitterbuffer.ErrPopWhileBuffering) && q.newest > q.head {
		q.head++
		q.buffer.SetPlayoutHead(uint16(q.head))
	}
	return 0, false
}

package playout

import (
	"time"

	"github.com/pion/rtp"
)

// moment is a time as the caller gave it, and counted from the buffer's first
// packet. Both are kept, as time.Time.Add is the slowest thing that a packet meets.
type moment struct {
	given time.Time
	since time.Duration
}

// slot is the place of one sequence number.
type slot struct {
	packet  *rtp.Packet // nil when empty
	arrival moment      // of an empty slot, that of the packet that showed it to be missing
	media   time.Duration
	size    int32
	// Neighbouring packets of one frame form a run. The first and last slots of
	// a run hold its length, and the first holds what else is known about it.
	run      int32
	filled   bool          // not all its packets are padding
	open     bool          // nothing has shown where it ends
	ready    bool          // the run is a whole frame, as far as can be told
	doubtful bool          // but the gap before it may hold its beginning
	judged   bool          // the clock has counted it
	late     bool          // it arrived in the discard region
	release  time.Duration // the media time at which it must leave
}

// historySize is how many sequence numbers behind the queue are remembered, to
// tell a duplicate from a late packet.
const historySize = 2048

// queue holds packets by unwrapped sequence number, in a ring that grows on demand.
type queue struct {
	slots     []slot // the length is a power of two
	next, end int64  // the sequence numbers held are from next to before end
	packets   int
	bytes     int
	history   [historySize / 64]uint64
}

// at returns the slot of seq, which must be within the queue.
func (q *queue) at(seq int64) *slot { return &q.slots[seq&int64(len(q.slots)-1)] }

// held returns the slot of seq if it has a packet, and otherwise nil.
func (q *queue) held(seq int64) *slot {
	if seq < q.next || seq >= q.end || q.at(seq).packet == nil {
		return nil
	}
	return q.at(seq)
}

func isPadding(p *rtp.Packet) bool { return len(p.Payload) == 0 }

// sizeOf is p.MarshalSize, which copies the packet twice, without the copies in the usual case.
func sizeOf(p *rtp.Packet) int {
	if p.Extension || p.Padding {
		return p.MarshalSize()
	}
	const fixedHeader = 12
	return fixedHeader + 4*len(p.CSRC) + len(p.Payload)
}

// put stores a packet as a run of one at seq, which must be empty and not before next.
func (q *queue) put(seq int64, p *rtp.Packet, size int, arrival moment, media time.Duration) *slot {
	if seq-q.next >= int64(len(q.slots)) {
		q.grow(seq)
	}
	for gap := q.end; gap < seq; gap++ {
		q.at(gap).arrival.since = arrival.since
	}
	s := q.at(seq)
	s.arrival.given, s.arrival.since = arrival.given, arrival.since
	s.packet, s.size, s.run, s.media, s.release = p, int32(size), 1, media, media
	s.filled = !isPadding(p)
	q.end = max(q.end, seq+1)
	q.packets++
	q.bytes += size
	return s
}

func (q *queue) grow(seq int64) {
	size := max(int64(len(q.slots)), 16)
	for seq-q.next >= size {
		size *= 2
	}
	grown := make([]slot, size)
	for i := q.next; i < q.end; i++ {
		grown[i&(size-1)] = *q.at(i)
	}
	q.slots = grown
}

// shift moves past the first sequence number and returns its packet, if any.
func (q *queue) shift() *rtp.Packet {
	var p *rtp.Packet
	if s := q.held(q.next); s != nil {
		q.packets--
		q.bytes -= int(s.size)
		p, *s = s.packet, slot{}
	}
	q.remember(q.next, p != nil)
	q.next++
	q.end = max(q.end, q.next)
	return p
}

// received reports whether a packet has come that is held, or is in the history.
func (q *queue) received(seq int64) bool {
	if seq >= q.next {
		return q.held(seq) != nil
	}
	return q.history[seq&(historySize-1)/64]&(1<<(seq&63)) != 0
}

// remember records whether seq has been received, and returns the earlier record.
func (q *queue) remember(seq int64, received bool) (was bool) {
	word, bit := &q.history[seq&(historySize-1)/64], uint64(1)<<(seq&63)
	was = *word&bit != 0
	*word &^= bit
	if received {
		*word |= bit
	}
	return was
}

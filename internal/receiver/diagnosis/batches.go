package diagnosis

import "time"

const (
	// maxBatch is the most packets that a sender is believed to gather on purpose.
	maxBatch = 64
	// leastBatches is how many show a sender's habit.
	leastBatches = 4
	// Packets vary in length if the longest is leastUneven above their mean.
	leastUneven = 10 * ms
)

// batches follows the delay of sound whose sender gathers it, into long packets or into several that
// leave together. The start of a batch has waited at the sender, so only its end times the path.
type batches struct {
	transits transits

	last        Packet // of the open batch
	size, uncut int    // its packets, and those since one was timed
	span        time.Duration

	count     int
	sizes     [maxBatch + 1]int // how many batches had each; the last stands for any more
	usual     int               // the commonest size
	usualSpan time.Duration     // from the first timestamp of such a batch to its last

	packets         int
	length, longest time.Duration // of all packets, and of one
}

// add takes a packet that is newer than any before.
func (b *batches) add(p Packet) {
	stride := time.Duration(int32(p.Timestamp-b.last.Timestamp)) * time.Second / time.Duration(p.ClockRate)
	switch {
	case b.size == 0:
	case stride == 0: // more of the same frame
		return
	case p.Arrival-b.last.Arrival >= stride/8:
		b.close()
	default:
		// Far more than usual is the rush after a stall, which its end would hide.
		if b.span += stride; b.count >= leastBatches && b.uncut > b.usual+b.usual/2 {
			b.time()
		}
	}
	b.last, b.size, b.uncut = p, b.size+1, b.uncut+1
	b.packets, b.length, b.longest = b.packets+1, b.length+p.Length, max(b.longest, p.Length)
}

func (b *batches) time() {
	end := b.last
	end.Timestamp += uint32(end.Length * time.Duration(end.ClockRate) / time.Second)
	b.transits.add(end, true)
	b.uncut = 0
}

func (b *batches) close() {
	b.time()
	size := min(b.size, maxBatch)
	if b.sizes[size]++; b.sizes[size] >= b.sizes[b.usual] {
		b.usual, b.usualSpan = size, b.span
	}
	b.count, b.size, b.span = b.count+1, 0, 0
}

// regular reports whether most packets come with others, and nearly all in batches of about one size.
// A path that jitters bunches packets too, but by chance.
func (b *batches) regular() bool {
	if b.count < leastBatches || 2*b.sizes[1] > b.packets {
		return false
	}
	for least := max(b.usual*2/3, 1); least <= b.usual; least++ {
		alike := 0
		for size := least; size <= min(least+max(least/2, 1), maxBatch-1); size++ {
			alike += size * b.sizes[size]
		}
		if 10*alike >= 9*(b.packets-b.size) {
			return true
		}
	}
	return false
}

// wait returns how much longer some sound waits at the sender than other, which a buffer must cover.
func (b *batches) wait() (wait time.Duration) {
	if uneven := b.longest - b.length/time.Duration(max(b.packets, 1)); uneven >= leastUneven {
		wait = uneven
	}
	if b.regular() {
		wait = max(wait, b.usualSpan, leastUneven)
	}
	return wait
}

// explain reports whether gathering accounts for some of the changes in the frames' delay.
// It does not if the sender, reading a file, sends each packet when its sound starts.
func (b *batches) explain(frames *transits) bool {
	return b.count >= leastBatches && b.wait() > 0 && b.transits.travel < frames.travel
}

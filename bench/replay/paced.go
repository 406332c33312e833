package replay

import (
	"time"

	"github.com/avsync/avsync/bench/trace"
)

// queue is a jitter buffer with no clock, which is asked for a packet at a steady pace.
type queue interface {
	put(index int)
	// get returns the index of the packet to play now, if there is one.
	get() (index int, ok bool)
}

// pace asks q for a packet at the trace's own pace, from the first arrival on.
func pace(t trace.Trace, q queue) Schedule {
	const drain = 1 << 12 // empty turns after the last arrival, by which any queue is done
	s, arrivals := newSchedule(t), t.Arrivals()
	if len(arrivals) == 0 {
		return s
	}
	// However the trace is bunched, the number of turns stays in proportion to its size.
	step := max(t.Step(), t.Length()/time.Duration(100*len(t.Packets)))
	next, idle := 0, 0
	for now := t.Packets[arrivals[0]].Recv; idle < drain; now += step {
		for ; len(arrivals) > 0 && t.Packets[arrivals[0]].Recv <= now; arrivals = arrivals[1:] {
			q.put(arrivals[0])
		}
		if i, ok := q.get(); ok && i >= next {
			s.Play[i], next, idle = now, i+1, 0
		} else if len(arrivals) == 0 {
			idle++
		} else if idle++; idle == drain {
			now, idle = now+(t.Packets[arrivals[0]].Recv-now).Truncate(step)-step, 0
		}
	}
	return s
}

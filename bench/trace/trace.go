// Package trace reads and generates records of when each packet of a stream was
// sent and when it arrived.
//
// It is for those who compare jitter buffers on their own traces.
package trace

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// Never stands for the time of something that did not happen.
const Never = time.Duration(math.MinInt64)

// Interval is the time between the packets of generated and resampled traces.
const Interval = 20 * time.Millisecond

// The limits of a trace.
const (
	MaxLength  = 24 * time.Hour
	MaxPackets = int(MaxLength / Interval)
)

// Packet is one packet's journey.
type Packet struct {
	Seq  int64
	Send time.Duration
	Recv time.Duration // Never if it was lost
}

// Lost reports whether the packet never arrived.
func (p Packet) Lost() bool { return p.Recv == Never }

// Delay returns how long a packet that was not lost took.
func (p Packet) Delay() time.Duration { return p.Recv - p.Send }

// Trace is the packets of a stream, in the order sent.
type Trace struct {
	Name    string
	Packets []Packet
}

// Length returns the time from the first packet's sending to the last's.
func (t Trace) Length() time.Duration {
	if len(t.Packets) == 0 {
		return 0
	}
	return t.Packets[len(t.Packets)-1].Send - t.Packets[0].Send
}

// Arrivals returns the indices of the packets that arrived, in the order that they did.
func (t Trace) Arrivals() []int {
	order := make([]int, 0, len(t.Packets))
	for i, p := range t.Packets {
		if !p.Lost() {
			order = append(order, i)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(t.Packets[a].Recv, t.Packets[b].Recv) })
	return order
}

// Fastest returns the least delay of any packet.
func (t Trace) Fastest() time.Duration {
	fastest := time.Duration(math.MaxInt64)
	for _, p := range t.Packets {
		if !p.Lost() {
			fastest = min(fastest, p.Delay())
		}
	}
	return fastest
}

// ClockOffset returns what to take off each delay. That is nothing, unless the
// fastest packet shows that the two ends' clocks disagree; it then counts as 0.
func (t Trace) ClockOffset() time.Duration {
	if fastest := t.Fastest(); fastest < 0 || fastest > 10*time.Second {
		return fastest
	}
	return 0
}

// Step returns the usual time between packets, or [Interval] if there is none.
func (t Trace) Step() time.Duration {
	var steps []time.Duration
	for i := 1; i < len(t.Packets); i++ {
		if step := t.Packets[i].Send - t.Packets[i-1].Send; step > 0 {
			steps = append(steps, step)
		}
	}
	if steps == nil {
		return Interval
	}
	slices.Sort(steps)
	return steps[len(steps)/2]
}

// Resample returns the same path as a stream with one packet every step would
// have met it: delay is interpolated, and loss is that of the nearest packet.
func (t Trace) Resample(step time.Duration) Trace {
	arrived := slices.DeleteFunc(slices.Clone(t.Packets), Packet.Lost)
	if len(arrived) == 0 {
		return t
	}
	out := Trace{Name: t.Name, Packets: make([]Packet, t.Length()/step+1)}
	nearest := t.Packets
	for i := range out.Packets {
		p := Packet{Seq: int64(i), Send: time.Duration(i) * step, Recv: Never}
		at := t.Packets[0].Send + p.Send
		for len(nearest) > 1 && nearest[1].Send-at <= at-nearest[0].Send {
			nearest = nearest[1:]
		}
		for len(arrived) > 1 && arrived[1].Send <= at {
			arrived = arrived[1:]
		}
		if !nearest[0].Lost() {
			from, delay := arrived[0], arrived[0].Delay()
			if len(arrived) > 1 && at > from.Send {
				to := arrived[1]
				delay += time.Duration(float64(to.Delay()-delay) * float64(at-from.Send) / float64(to.Send-from.Send))
			}
			p.Recv = p.Send + delay.Round(time.Microsecond)
		}
		out.Packets[i] = p
	}
	return out
}

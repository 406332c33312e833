// Package diagnosis says why a call was bad. A [Trace] takes the times and numbers
// of a stream's packets, and [Trace.Diagnose] names the main cause in plain words.
//
// It does no I/O and reads no clock. A packet costs a few comparisons, and a
// trace's memory is bounded however long the call is.
package diagnosis

import "time"

const ms = time.Millisecond

// Packet is what a trace needs of one.
type Packet struct {
	// Arrival is the time since any fixed moment, which a verdict's times are then counted from.
	Arrival   time.Duration
	Sequence  uint16
	Timestamp uint32
	// ClockRate is 0 if the packet's time says nothing of the path, as with a repair or a telephone event.
	ClockRate int
	// Length is how long its sound lasts, or 0 if that is not known.
	Length time.Duration
	Video  bool
}

// Trace is what one stream has met. It is ready as its zero value.
type Trace struct {
	losses  losses
	frames  transits
	batches batches
}

// Add takes a packet, in the order of arrival.
func (t *Trace) Add(p Packet) {
	lost, newest := t.losses.add(p.Sequence)
	if lost != 0 {
		t.frames.timeline.lose(p.Arrival, lost)
	}
	if p.ClockRate > 0 {
		t.frames.add(p, newest)
	}
	if p.Video {
		return
	}
	if p.ClockRate > 0 && newest {
		t.batches.add(p)
	}
	if lost != 0 {
		t.batches.transits.timeline.lose(p.Arrival, lost)
	}
}

// Transit returns that of a packet which is near the latest, without adding it.
func (t *Trace) Transit(p Packet) (transit time.Duration, ok bool) { return t.frames.of(p) }

// Pace returns how much media has come for each second, and how far that has put the sender ahead of real time.
func (t *Trace) Pace() (speed float64, lead time.Duration) { return t.frames.pace() }

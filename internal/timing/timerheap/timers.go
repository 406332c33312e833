// Package timerheap keeps a state machine's timers in the order that they are due, on a clock that the caller reads.
package timerheap

import "time"

// Timers is a [Heap] by time. The zero value is empty.
type Timers[T any] struct {
	heap  Heap[T]
	epoch time.Time
}

// Add adds an item.
func (t *Timers[T]) Add(at time.Time, item T) {
	if t.epoch.IsZero() {
		t.epoch = at
	}
	t.heap.Push(at.Sub(t.epoch), item)
}

// Next returns when the first item is due, or the zero time if there is none.
func (t *Timers[T]) Next() time.Time {
	if at, ok := t.heap.Least(); ok {
		return t.epoch.Add(at)
	}
	return time.Time{}
}

// Take removes the first item if it is due by now, and says when it was.
func (t *Timers[T]) Take(now time.Time) (item T, at time.Time, ok bool) {
	if at = t.Next(); !at.IsZero() && !at.After(now) {
		item, ok = t.heap.Pop()
	}
	return item, at, ok
}

// Earliest returns the earlier of two deadlines, where the zero time is none.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

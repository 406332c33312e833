// Package agenda keeps things in the order that they are due.
package agenda

import "time"

// Agenda is a [Heap] by time. The zero value is empty.
type Agenda[T any] struct {
	heap  Heap[T]
	epoch time.Time
}

// Add adds an item.
func (a *Agenda[T]) Add(at time.Time, item T) {
	if a.epoch.IsZero() {
		a.epoch = at
	}
	a.heap.Push(at.Sub(a.epoch), item)
}

// Next returns when the first item is due, or the zero time if there is none.
func (a *Agenda[T]) Next() time.Time {
	if at, ok := a.heap.Least(); ok {
		return a.epoch.Add(at)
	}
	return time.Time{}
}

// Take removes the first item if it is due by now, and says when it was.
func (a *Agenda[T]) Take(now time.Time) (item T, at time.Time, ok bool) {
	if at = a.Next(); !at.IsZero() && !at.After(now) {
		item, ok = a.heap.Pop()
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

package timerheap

import "time"

// Heap gives items in the order of their keys, and equal ones in the order
// pushed, so that a simulation is repeatable. Unlike container/heap it does not
// allocate for each. The zero value is empty.
type Heap[T any] struct {
	entries []entry[T]
	pushed  uint64
}

type entry[T any] struct {
	key   time.Duration
	order uint64
	item  T
}

func (e *entry[T]) before(o *entry[T]) bool {
	return e.key < o.key || e.key == o.key && e.order < o.order
}

// Push adds an item.
func (h *Heap[T]) Push(key time.Duration, item T) {
	h.pushed++
	e := entry[T]{key, h.pushed, item}
	h.entries = append(h.entries, e)
	i := len(h.entries) - 1
	for ; i > 0 && e.before(&h.entries[(i-1)/2]); i = (i - 1) / 2 {
		h.entries[i] = h.entries[(i-1)/2]
	}
	h.entries[i] = e
}

// Least returns the key of the first item, if there is one.
func (h *Heap[T]) Least() (time.Duration, bool) {
	if len(h.entries) == 0 {
		return 0, false
	}
	return h.entries[0].key, true
}

// Pop removes the first item, if there is one.
func (h *Heap[T]) Pop() (item T, ok bool) {
	n := len(h.entries) - 1
	if n < 0 {
		return item, false
	}
	item, last, i := h.entries[0].item, h.entries[n], 0
	for child := 1; child < n; child = 2*i + 1 {
		if child+1 < n && h.entries[child+1].before(&h.entries[child]) {
			child++
		}
		if !h.entries[child].before(&last) {
			break
		}
		h.entries[i], i = h.entries[child], child
	}
	h.entries[i] = last
	h.entries[n] = entry[T]{}
	h.entries = h.entries[:n]
	return item, true
}

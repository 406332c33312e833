// Package replaywindow tells new sequence numbers from duplicates and replays.
package replaywindow

// Span is how far behind the highest number a [Window] still knows.
const Span = (words - 1) * 64

const words = 128

// Window remembers the latest numbers (RFC 6479). The zero value has seen none.
type Window struct {
	highest uint64
	bits    [words]uint64
}

// Highest returns the highest number seen.
func (w *Window) Highest() uint64 { return w.highest }

// Add notes a number, and reports whether it is new. One too old to tell is not.
func (w *Window) Add(n uint64) bool { return add(&w.highest, w.bits[:], n) }

// ShortSpan is how far behind the highest number a [Short] still knows.
const ShortSpan = (shortWords - 1) * 64

const shortWords = 8

// Short is a [Window] in a fourteenth of the memory.
type Short struct {
	highest uint64
	bits    [shortWords]uint64
}

// Add is as [Window.Add].
func (s *Short) Add(n uint64) bool { return add(&s.highest, s.bits[:], n) }

// Widen returns a window that knows the same. What is too old for s counts as seen.
func (s *Short) Widen() *Window {
	w := &Window{highest: s.highest}
	for i := range w.bits {
		w.bits[i] = ^uint64(0)
	}
	for i := range uint64(shortWords) {
		word := s.highest/64 - i
		w.bits[word%words] = s.bits[word%shortWords]
	}
	return w
}

// add works on a ring of words whose length is a power of two.
func add(highest *uint64, bits []uint64, n uint64) bool {
	mask := uint64(len(bits) - 1)
	if n > *highest {
		for i := range min(n/64-*highest/64, mask+1) {
			bits[(*highest/64+1+i)&mask] = 0
		}
		*highest = n
	} else if *highest-n > mask*64 {
		return false
	}
	word, bit := &bits[n/64&mask], uint64(1)<<(n%64)
	fresh := *word&bit == 0
	*word |= bit
	return fresh
}

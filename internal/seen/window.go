// Package seen tells new sequence numbers from those that have come before.
package seen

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
func (w *Window) Add(n uint64) bool {
	if n > w.highest {
		for i := range min(n/64-w.highest/64, words) {
			w.bits[(w.highest/64+1+i)%words] = 0
		}
		w.highest = n
	} else if w.highest-n > Span {
		return false
	}
	word, bit := &w.bits[n/64%words], uint64(1)<<(n%64)
	fresh := *word&bit == 0
	*word |= bit
	return fresh
}

package transport

const (
	// The limits of RFC 3550 A.1 on steps forward and back within one sequence.
	maxDropout  = 3000
	maxMisorder = 100
	// sequenceWindow is how far back a packet can be recognised as a duplicate.
	sequenceWindow = 4096
)

// order is how a packet stands to those before it.
type order int

const (
	inOrder order = iota
	reordered
	duplicate
	stray
)

// sequence validates and counts sequence numbers as RFC 3550 A.1 does, except
// that it recognises duplicates, and keeps its totals when the numbering
// restarts.
type sequence struct {
	// first and highest are extended past the wrap.
	first, highest int64
	seen           [sequenceWindow / 64]uint64

	received, expectedBefore int64 // the latter in runs before a restart
	duplicates, reordered    int64
	strays, restarts         int64

	lastStray  uint16
	afterStray bool
}

// add counts a packet. old says that its timestamp is in the recent past, which
// tells a very late packet from a sender that has started to count afresh.
func (s *sequence) add(number uint16, old bool) order {
	step := int64(int16(number - uint16(s.highest)))
	n := s.highest + step
	switch {
	case s.received == 0:
		s.begin(number)
	case step > 0 && step < maxDropout:
		for skipped := s.highest + 1; skipped < n; skipped++ {
			word, bit := s.slot(skipped)
			*word &^= bit
		}
		s.highest = n
		s.receive(n)
	case step <= 0 && (-step <= maxMisorder || old && -step < sequenceWindow):
		if word, bit := s.slot(n); *word&bit != 0 {
			s.duplicates++
			return duplicate
		}
		s.first = min(s.first, n)
		s.reordered++
		s.receive(n)
		return reordered
	case s.afterStray && number == s.lastStray+1:
		s.strays--
		s.restarts++
		s.expectedBefore = s.expected()
		s.begin(s.lastStray)
		return s.add(number, old)
	default:
		s.strays++
		s.lastStray, s.afterStray = number, true
		return stray
	}
	return inOrder
}

// missing reports whether a number within the window has been passed over.
func (s *sequence) missing(number uint16) bool {
	n := s.highest + int64(int16(number-uint16(s.highest)))
	word, bit := s.slot(n)
	return n < s.highest && n > s.first && s.highest-n < sequenceWindow && *word&bit == 0
}

func (s *sequence) begin(number uint16) {
	s.first, s.highest = int64(number), int64(number)
	clear(s.seen[:])
	s.receive(s.first)
}

func (s *sequence) receive(n int64) {
	word, bit := s.slot(n)
	*word |= bit
	s.received++
	s.afterStray = false
}

func (s *sequence) slot(n int64) (word *uint64, bit uint64) {
	i := uint64(n) % sequenceWindow
	return &s.seen[i/64], 1 << (i % 64)
}

func (s *sequence) expected() int64 {
	if s.received == 0 {
		return 0
	}
	return s.expectedBefore + s.highest - s.first + 1
}

package diagnosis

const (
	// A packet can fill its hole until window later ones have come.
	window = 1024
	// maxDropout is the longest gap that is a loss and not a new numbering (RFC 3550, A.1).
	maxDropout = 3000
)

// losses counts the packets that never came, and the runs that they form.
type losses struct {
	received, lost, runs int
	highest              uint16
	stray                uint16 // one past the last number that was far from the others
	holes                [window / 64]uint64
}

func (l *losses) hole(sequence uint16) bool {
	return l.highest-sequence < window && l.holes[sequence%window/64]>>(sequence%64)&1 != 0
}

func (l *losses) mark(sequence uint16, hole bool) {
	word, bit := &l.holes[sequence%window/64], uint64(1)<<(sequence%64)
	if *word &^= bit; hole {
		*word |= bit
	}
}

// add returns the change in the number lost, and whether the packet is the newest.
func (l *losses) add(sequence uint16) (lost int, newest bool) {
	switch ahead := sequence - l.highest; {
	case l.received == 0:
		l.highest, newest = sequence, true
	case ahead > 0 && ahead <= maxDropout:
		for l.highest++; l.highest != sequence; l.highest++ {
			l.mark(l.highest, true)
		}
		l.mark(sequence, false)
		lost, newest = int(ahead)-1, true
		l.runs += min(lost, 1)
	case l.hole(sequence):
		l.mark(sequence, false)
		if before, after := l.hole(sequence-1), l.hole(sequence+1); before && after {
			l.runs++
		} else if !before && !after {
			l.runs--
		}
		lost = -1
	case -ahead < window: // a duplicate
		return 0, false
	case sequence == l.stray:
		l.highest, l.holes, newest = sequence, [window / 64]uint64{}, true
	default:
		l.stray = sequence + 1
		return 0, false
	}
	l.received, l.lost = l.received+1, l.lost+lost
	return lost, newest
}

// share is that of the packets sent which were lost.
func (l *losses) share() float64 { return float64(l.lost) / float64(max(l.lost+l.received, 1)) }

// burstRatio is the mean length of a run of losses, over what chance alone would give (ITU-T G.107).
func (l *losses) burstRatio() float64 {
	return max(float64(l.lost)/float64(max(l.runs, 1))*(1-l.share()), 1)
}

package audio

// stretcher makes a tape shorter or longer without changing its pitch, by
// removing or repeating a pitch period now and then.
type stretcher struct {
	Format
	matcher *matcher
	// Samples played since the last splice, and how many must be before the next
	// in sound and in a pause.
	played, soundRest, pauseRest int
}

// lookahead is how much of the tape a splice can make use of.
const lookahead = maxPeriod + matchLength

// rested reports whether any splice may be made yet.
func (s *stretcher) rested() bool { return s.played >= s.pauseRest }

// lately reports whether there has been a splice in the last second.
func (s *stretcher) lately() bool { return s.played < s.Rate }

func (s *stretcher) advance(n int) { s.played = min(s.played+n, s.Rate) }

// room returns the length to compare at a place on the tape, and the longest
// jump of the given sign that then fits.
func (s *stretcher) room(t *tape, at, sign int) (n, longest int) {
	if longest = s.frames(maxPeriod); sign < 0 {
		return min(s.frames(matchLength), t.len()-at), longest
	}
	n = min(s.frames(matchLength), (t.len()-at)/3)
	return n, min(longest, t.len()-at-n)
}

// inPause splices up to want samples out of a pause, or into it if want is
// negative. It returns how many, which is 0 if there is no pause here.
func (s *stretcher) inPause(t *tape, at, want int, background *noise) int {
	n, longest := s.room(t, at, want)
	jump := min(max(want, -longest), longest)
	if n < s.frames(minPeriod) || jump == 0 {
		return 0
	}
	x, power := t.loudest(at+min(jump, 0), at+max(jump, 0)+n)
	if !background.isPause(power) {
		return 0
	}
	if power > inaudible { // a quiet note is no pause
		if _, likeness := s.matcher.match(x, at, n, -s.frames(maxPeriod), -s.frames(minPeriod)); likeness > 0.95 {
			return 0
		}
	}
	t.splice(at, jump, n)
	// A quarter of a pause is kept, or words would run together.
	s.soundRest, s.pauseRest, s.played = max(s.soundRest-s.played, 0), max(jump, -jump)/3, 0
	return jump
}

// inSound splices out a period of at most limit samples, or repeats one if limit
// is negative, if its ends are at least that alike. It returns the jump, and
// whether it could have been made but for their likeness.
func (s *stretcher) inSound(t *tape, at, limit int, alike float32) (jump int, unlike bool) {
	n, longest := s.room(t, at, limit)
	low, high := s.frames(minPeriod), min(longest, max(limit, -limit))
	if s.played < s.soundRest || n < low || high < low {
		return 0, false
	}
	if limit < 0 {
		low, high = -high, -low
	}
	x, _ := t.loudest(at, at+n)
	jump, likeness := s.matcher.match(x, at, n, low, high)
	if likeness < alike {
		return 0, true
	}
	t.splice(at, jump, n)
	// Sound then runs at most 25% faster, or lasts at most 25% longer.
	s.soundRest, s.pauseRest, s.played = max(4*jump, -5*jump), n, 0
	return jump, false
}

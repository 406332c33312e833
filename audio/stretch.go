package audio

import "time"

// stretcher makes a tape shorter or longer without changing its pitch, by
// removing or repeating a pitch period now and then.
type stretcher struct {
	Format
	matcher *matcher
	// Samples played since the last splice, and how many must be before the next
	// in sound and in a pause.
	played, soundRest, pauseRest int
	// Samples played of this pause, and how many more may pass before the next is given up on.
	paused, patience int
}

const (
	// lookahead is how much of the tape a splice can make use of.
	lookahead = maxPeriod + matchLength
	// Speech is silent for up to longestStop before a "t" or a "p", and goes on for up to longestPhrase without a breath.
	longestStop, longestPhrase = 60 * time.Millisecond, 8 * time.Second
)

// rested reports whether any splice may be made yet.
func (s *stretcher) rested() bool { return s.played >= s.pauseRest }

// lately reports whether there has been a splice in the last second.
func (s *stretcher) lately() bool { return s.played < s.Rate }

// advance notes n samples played, and whether they end in a pause.
func (s *stretcher) advance(n int, pause bool) {
	s.played, s.paused, s.patience = min(s.played+n, s.Rate), min(s.paused+n, s.Rate), max(s.patience-n, 0)
	if !pause {
		s.paused = 0
	} else if s.betweenWords() {
		s.patience = s.frames(longestPhrase)
	}
}

// expectsPause reports whether the sound has pauses, as speech does and music does not.
func (s *stretcher) expectsPause() bool { return s.patience > 0 }

// betweenWords reports whether the sound has paused for longer than it does within a word.
func (s *stretcher) betweenWords() bool { return s.paused >= s.frames(longestStop) }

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

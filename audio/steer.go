package audio

import (
	"time"

	"github.com/avsync/avsync/playout"
)

// This file keeps the sound with the playback clock. Lag is how far the sound is
// behind that clock.

// correction is what is being done about the lag.
type correction uint8

const (
	resting  correction = iota
	pausing             // only pauses are made shorter or longer
	gliding             // the resampler runs a little fast or slow
	splicing            // periods are removed or repeated
)

const (
	// A lag within this range is left alone. Sound that is ahead risks running
	// dry, while sound that is behind only adds delay, which the picture follows.
	minLag, maxLag = -2 * time.Millisecond, 8 * time.Millisecond
	// A lag within this range is not worth a splice. It takes in the steps by which
	// the playback clock follows drift, so that music is only ever resampled for that.
	minGlide, maxGlide = -8 * time.Millisecond, 15 * time.Millisecond
	// glideSpeed changes the pitch by under 2 cents, which is not heard.
	glideSpeed = 0.001
)

// steer corrects a lag, and returns how much faster than nominal the resampler should run.
func (r *Renderer) steer(now time.Time, lag time.Duration) float64 {
	off := lag < minLag || lag > maxLag
	switch {
	case lag < minGlide && r.member.Status().Hold > 0: // a slower picture can wait for the sound, but cannot hurry
		r.correction = splicing
	case off && r.stretcher.expectsPause(): // a splice in a word is heard, and a little more delay is not
		r.correction = pausing
	case off && r.buffer.Profile() == playout.Listening:
		r.correction = gliding
	case lag < minGlide || lag > maxGlide:
		r.correction = splicing
	case off && r.stretcher.lately(): // the rest of the same move
		r.correction = splicing
	case off:
		r.correction = max(r.correction, gliding)
	case r.correction == splicing, r.correction == pausing && !r.stretcher.expectsPause(), lag >= 0 && lag <= maxLag/2:
		r.correction = resting
	}
	if r.correction != resting && r.stretcher.rested() {
		r.stretch(now, lag)
	}
	switch {
	case r.correction != gliding:
		return r.drift.rate
	case lag < 0:
		return r.drift.rate - glideSpeed
	}
	return r.drift.rate + glideSpeed
}

// stretch makes one splice toward a lag of 0, if the sound allows it.
func (r *Renderer) stretch(now time.Time, lag time.Duration) {
	in := r.cfg.Input
	r.prefetch(now, r.resampler.reach+1+in.frames(lookahead))
	if !r.flowing {
		return
	}
	at := r.tape.head + r.resampler.reach + 1
	jump := 0
	if r.stretcher.betweenWords() || r.correction == splicing {
		jump = r.stretcher.inPause(&r.tape, at, in.frames(lag), &r.concealer.noise)
	}
	// A pause that holds a hum, or A-law's constant, can only be spliced by its period.
	if jump == 0 && (r.correction == splicing || r.correction == pausing && r.stretcher.betweenWords() && r.isQuiet(at)) {
		var unlike bool
		limit, alike := lag-minLag, float32(-1)
		if lag < 0 {
			limit = lag - maxLag
		}
		if lag >= minGlide && lag <= maxGlide {
			alike = 0.7 // what is left may be less than a period
		}
		if jump, unlike = r.stretcher.inSound(&r.tape, at, in.frames(limit), alike); unlike && r.correction == splicing {
			r.correction = gliding
		}
	}
	if jump == 0 {
		return
	}
	r.moveMarks(at, jump)
	r.stats.Splices++
	r.stats.Removed += in.duration(max(jump, 0))
	r.stats.Added += in.duration(max(-jump, 0))
}

// moveMarks keeps the frames after a splice with their sound.
func (r *Renderer) moveMarks(at, jump int) {
	for i := range r.marks {
		if from := r.tape.origin + int64(at); r.marks[i].place >= from {
			r.marks[i].place = max(r.marks[i].place-int64(jump), from)
		}
	}
}

// isQuiet reports whether all that a splice at a place on the tape can reach is background.
func (r *Renderer) isQuiet(at int) bool {
	_, power := r.tape.loudest(at, min(at+r.cfg.Input.frames(lookahead), r.tape.len()))
	return r.concealer.noise.isPause(power)
}

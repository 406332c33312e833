package audio

import (
	"time"

	"github.com/avsync/avsync/intermedia"
)

// This file keeps the sound exactly on the clock, for a room that others are heard beside.
// A millisecond between two loudspeakers changes the sound's colour, so there is no dead band.

const (
	// A lag within lockRange is resampled away, at lockGain a second and by at most lockSpeed, which is under 9 cents.
	lockRange           = 8 * time.Millisecond
	lockGain, lockSpeed = 4, 0.005
	// A room is heard once its lag is within lockedIn.
	lockedIn = 40 * time.Microsecond
)

// lockstep is the state of that loop.
type lockstep struct {
	step  intermedia.Step
	gain  float64 // of the rooms' schedule
	drift float64 // of that schedule against the output, as the loop has found it
	// muted is set from joining until the sound is in step, and wasMuted until it has been faded in.
	muted, wasMuted bool
}

func (l *lockstep) on() bool { return l.step == intermedia.InStep }

func (l *lockstep) follow(step intermedia.Step, gain float64) {
	l.step, l.gain, l.muted = step, gain, step == intermedia.Joining || l.muted && step == intermedia.InStep
}

// lock corrects a lag, and returns how much faster than nominal the resampler should run.
func (r *Renderer) lock(now time.Time, lag time.Duration) float64 {
	l := &r.lockstep
	switch r.correction = resting; {
	case l.muted && lag.Abs() > max(lockedIn, r.cfg.Input.duration(1)*2/3):
		r.leap(now, lag)
		return l.drift + l.gain
	case lag.Abs() > lockRange:
		if r.correction = splicing; r.stretcher.rested() {
			r.stretch(now, lag)
		}
	case lag.Abs() < time.Millisecond: // a larger lag is no sign of drift
		l.drift += lockGain * lockGain / 4.0 * lag.Seconds() * blockLength.Seconds()
		l.drift = min(max(l.drift, -maxDrift), maxDrift)
	}
	l.muted = l.muted && lag.Abs() > lockedIn
	return l.drift + l.gain + min(max(lockGain*lag.Seconds(), -lockSpeed), lockSpeed)
}

// leap takes as much of a lag out as it can at once, while nobody hears.
func (r *Renderer) leap(now time.Time, lag time.Duration) {
	in := r.cfg.Input
	r.prefetch(now, r.resampler.reach+1+in.frames(lookahead))
	at := r.tape.head + r.resampler.reach + 1
	if jump := min(max(in.frames(lag.Abs()), 1), in.frames(maxPeriod)); lag < 0 && at <= r.tape.len() {
		r.tape.splice(at, -jump, 0)
		r.moveMarks(at, -jump)
	} else if jump = min(jump, r.tape.len()-at); jump > 0 {
		r.tape.splice(at, jump, 0)
		r.moveMarks(at, jump)
	}
}

// mute silences a block while the room joins, and fades the next ones in.
func (l *lockstep) mute(block []float32, channels int) {
	switch {
	case l.muted:
		l.wasMuted = true
		clear(block)
	case l.wasMuted:
		n := len(block) / channels
		for i := range block {
			block[i] *= float32(i/channels+1) / float32(n)
		}
		l.wasMuted = false
	}
}

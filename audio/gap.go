package audio

import (
	"time"

	"github.com/avsync/avsync/playout"
)

// This file puts sound on the tape where there is no frame.

const (
	// longestBridge is the longest gap that is concealed from both its ends. In a longer one they have faded before they meet.
	longestBridge = 60 * time.Millisecond
	// A codec conceals codecStep at a time while a frame may only be late, so that the frame need not wait.
	// After codecLimit the sender has more likely paused, and comfort noise takes over.
	codecStep, codecLimit = 10 * time.Millisecond, 120 * time.Millisecond
)

// stop notes that the frames on the tape have ended.
func (r *Renderer) stop() {
	if r.flowing {
		r.flowing, r.invented = false, 0
	}
}

// interrupt notes that the next sound on the tape does not follow on from the last.
func (r *Renderer) interrupt() {
	if r.stop(); r.seamless {
		r.seamless = false
		r.concealer.begin(&r.tape)
	}
}

// invent adds about n samples to the tape, and at least one.
func (r *Renderer) invent(n int) {
	in, from := r.cfg.Input, r.tape.len()
	if r.stop(); r.codec != nil && r.seamless && r.invented < codecLimit {
		r.tape.append(r.codec.Conceal(min(max(n, in.frames(codecStep)), in.frames(r.length))))
	}
	if r.tape.len() == from {
		r.interrupt()
		r.concealer.invent(&r.tape, n)
	}
	r.invented += in.duration(r.tape.len() - from)
}

// mend fills some of a loss with the help of the frame after it, which is
// due after wait. It reports false if that frame is no help.
func (r *Renderer) mend(now time.Time, next playout.Next, wait time.Duration) bool {
	byCodec := r.codec != nil
	switch {
	case byCodec && wait > r.length+codecStep/2: // a codec does better with a whole packet at a time
		r.invent(r.cfg.Input.frames(r.length))
		return true
	case !byCodec && (wait < blendLength || wait > longestBridge):
		return false
	}
	f, ok := r.pop(now, next)
	switch {
	case !ok:
	case byCodec:
		r.recover(f, wait)
	default:
		r.bridge(now, f, r.cfg.Input.frames(wait))
	}
	return true
}

// recover plays the copy that a frame may carry of the lost one before it, and then the frame.
func (r *Renderer) recover(f playout.Frame, gap time.Duration) {
	var samples []float32
	in, p := r.cfg.Input, f.Packets[0]
	if p.PayloadType == r.payloadType {
		samples = r.codec.Recover(p.Payload)
	}
	if r.stop(); len(samples) == 0 {
		step := min(r.length, codecStep)
		for end := r.invented + gap.Round(step); r.invented+step/2 < end; {
			r.invent(max(in.frames(end-r.invented), 1))
		}
		r.put(f)
		return
	}
	length := in.duration(len(samples) / in.Channels)
	r.buffer.AddRecovered(f.Media-length, f.Arrival)
	if gap < length-codecStep/2 { // the rest has been concealed already
		r.interrupt()
		samples = samples[len(samples)-in.frames(max(gap, 0))*in.Channels:]
	}
	r.concealer.resume(&r.tape, r.tape.append(samples))
	r.stats.Recovered += in.duration(len(samples) / in.Channels)
	r.put(f)
}

// bridge conceals a gap of n samples from both its ends, and plays the frame after it.
func (r *Renderer) bridge(now time.Time, f playout.Frame, n int) {
	r.invent(n)
	end, blending := r.tape.len(), r.concealer.blending
	r.concealer.blending = 0
	r.put(f)
	r.prefetch(now, end-r.tape.head+r.cfg.Input.frames(lookahead))
	if r.tape.len()-end >= r.cfg.Input.frames(2*minPeriod) {
		r.concealer.meet(&r.tape, end, n)
	} else if r.concealer.blending = blending; r.flowing {
		r.concealer.resume(&r.tape, end)
	}
}

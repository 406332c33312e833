package audio

import (
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

// This file puts frames on the tape.

const (
	// sloppy is how far a frame's timestamp may be from the end of the one before,
	// and still be taken to follow on from it.
	sloppy = 5 * time.Millisecond
	// Sound that is further ahead of the clock than maxAhead pauses, and sound that
	// is further behind than maxBehind is cut. Stretching would take seconds.
	maxAhead, maxBehind = 150 * time.Millisecond, 400 * time.Millisecond
)

// mark is a frame whose first sample is on the tape.
type mark struct {
	place  int64
	frame  playout.Frame
	packet [1]*rtp.Packet
}

// early returns how long after the end of the tape the clock wants a media time to be heard.
func (r *Renderer) early(media time.Duration) time.Duration {
	playing, _ := r.buffer.Playing(r.cursor)
	return media - playing - r.pending()
}

// pending returns the length of the sound after the head.
func (r *Renderer) pending() time.Duration {
	samples := float64(r.tape.pending()) - float64(r.resampler.fraction)/one
	return time.Duration(samples * float64(time.Second) / float64(r.cfg.Input.Rate))
}

// follows reports whether a frame carries on from the last with nothing between.
func (r *Renderer) follows(next playout.Next) bool {
	return r.started && next.Missing == 0 && (next.Media-r.end).Abs() < sloppy
}

// prefetch puts frames on the tape until n samples are pending, but only those that follow on.
func (r *Renderer) prefetch(now time.Time, n int) {
	for r.flowing && r.tape.pending() < n {
		next, ok := r.buffer.Peek()
		if !ok || !r.follows(next) || r.early(next.Media) > maxAhead {
			return
		}
		r.take(now, next)
	}
}

// fill makes n samples pending.
func (r *Renderer) fill(now time.Time, n int) {
	for r.prefetch(now, n); r.tape.pending() < n; r.prefetch(now, n) {
		gap := n - r.tape.pending()
		if next, ok := r.buffer.Peek(); ok {
			// A gap keeps its length, and so the lag, unless that is being corrected anyway.
			wait := r.early(next.Media) + r.lag
			if r.follows(next) && !r.lockstep.on() { // the sound has been waiting for it
				wait = r.early(next.Media) + minGlide/2
			}
			if next.Missing > 0 && r.started && r.mend(now, next, wait) {
				continue
			}
			if gap = min(gap, r.cfg.Input.frames(min(wait, time.Second))); gap <= 0 {
				r.take(now, next)
				continue
			}
		}
		r.invent(gap)
	}
}

// take moves the next frame from the buffer to the tape.
func (r *Renderer) take(now time.Time, next playout.Next) {
	if f, ok := r.pop(now, next); ok {
		r.put(f)
	}
}

// pop takes the next frame out of the buffer, ahead of its time if need be.
func (r *Renderer) pop(now time.Time, next playout.Next) (playout.Frame, bool) {
	if next.Deadline.After(now) {
		now = next.Deadline
	}
	return r.buffer.Pop(now)
}

// put decodes a frame onto the tape.
func (r *Renderer) put(f playout.Frame) {
	r.missing += f.Missing
	samples := r.decode(f)
	if len(samples) == 0 {
		return
	}
	length, behind := r.cfg.Input.duration(len(samples)/r.cfg.Input.Channels), -r.early(f.Media)
	follows := r.follows(playout.Next{Media: f.Media, Missing: r.missing})
	if r.lockstep.on() && !r.flowing && behind > 0 { // the other rooms have not waited for it
		late := min(behind, length)
		samples = samples[min(r.cfg.Input.frames(late)*r.cfg.Input.Channels, len(samples)):]
		if r.stats.Cut += late; len(samples) == 0 {
			r.missing++
			return
		}
	}
	if _, more := r.buffer.Peek(); more && (behind > maxBehind || r.cutting && behind > length) {
		r.interrupt()
		r.cutting, r.missing = true, r.missing+1
		r.stats.Cut += length
		return
	}
	if !follows && r.flowing {
		r.interrupt()
	}
	if !r.flowing && r.started {
		r.account(follows)
	}
	from := r.tape.append(samples)
	r.concealer.resume(&r.tape, from)
	r.end, r.length, r.missing = f.Media+length, length, 0
	r.flowing, r.seamless, r.started, r.cutting = true, true, true, false
	if r.cfg.Played != nil {
		r.marks = append(r.marks, mark{r.tape.origin + int64(from), f, [1]*rtp.Packet(f.Packets)})
	}
}

// account counts the sound that was invented, now that the frame after it tells why.
func (r *Renderer) account(follows bool) {
	switch {
	case follows && r.invented > 0:
		r.stats.Underruns++
		r.stats.Concealed += r.invented
	case r.missing > 0:
		r.stats.Concealed += r.invented
	default:
		r.stats.Comfort += r.invented
	}
}

// decode returns a frame's samples, or none if it holds something else.
func (r *Renderer) decode(f playout.Frame) []float32 {
	p := f.Packets[0]
	codec := r.cfg.codecOf(p.PayloadType)
	switch d := r.decoderOf(p.PayloadType); {
	case r.isEvent(p):
		r.dial(p, r.skip(f))
	case codec == ComfortNoise:
		r.interrupt()
		r.concealer.describe(p.Payload)
	case codec == Opus && len(p.Payload) <= 2: // no sound, only that there is a pause (RFC 6716, 3.2.1)
		r.interrupt()
	case d.decode == nil:
		r.skip(f)
	default:
		samples, err := d.decode(p.Payload)
		if err == nil && len(samples)%r.cfg.Input.Channels == 0 {
			r.codec, r.payloadType = d.concealer, p.PayloadType
			return samples
		}
		r.stats.Undecodable++
		r.missing++
	}
	return nil
}

// skip passes over a frame that is not decoded, and returns when it would have been heard.
func (r *Renderer) skip(f playout.Frame) time.Time {
	due := r.heard.Add(r.pending() + r.early(f.Media))
	if r.stats.Skipped++; r.cfg.Skipped != nil {
		r.cfg.Skipped(f.Packets[0], due)
	}
	return due
}

package playout

import (
	"time"

	"github.com/pion/rtp"
)

// This file keeps media time even when the timestamps are not: when a PBX or a mixer moves them by
// too little to be taken for a restart, and when the clock rate changes with the payload type.

// steps is what tells such a step from a pause, a stall or a B-frame.
type steps struct {
	payloadType uint8 // of the newest packet
	// furthest is the latest media time so far, and former the one that it replaced.
	// B-frames come between the two.
	furthest, former time.Duration
	reorders         bool          // there have been B-frames
	trend            time.Duration // the usual change in transit from frame to frame

	// Until then, packets before seq have the timeline from before the last step.
	seq    int64
	until  time.Duration
	before timeline
}

const (
	// Steps that are shorter than these are left to the clock.
	leastSoundStep, leastPictureStep = 10 * time.Millisecond, 100 * time.Millisecond
	// stepSlack is how much jitter may lengthen the wait for the packet after a step. More is a pause.
	stepSlack = 60 * time.Millisecond
)

// mediaOf returns the media time of a packet as the timeline stands.
func (b *Buffer) mediaOf(now time.Duration, seq int64, p *rtp.Packet) time.Duration {
	switch {
	case isPadding(p): // its timestamp means nothing
		return b.timeline.media
	case seq < b.steps.seq && now < b.steps.until:
		return b.steps.before.at(p.Timestamp)
	}
	return b.timeline.at(p.Timestamp)
}

// smooth returns the media time of a packet that is ahead of all others, with any step taken out.
func (b *Buffer) smooth(now time.Duration, seq int64, media time.Duration, p *rtp.Packet) time.Duration {
	s, rate := &b.steps, b.timeline.rate
	retyped := p.PayloadType != s.payloadType
	// A telephone event has the timestamp of its start, so a change of type shows a step only between two codecs.
	alike := !retyped || isStaticSound(s.payloadType) && isStaticSound(p.PayloadType)
	if s.payloadType = p.PayloadType; retyped {
		rate = b.rateOf(p.PayloadType)
	} else if p.Timestamp == b.timeline.newest {
		return media
	}
	expected := s.furthest + time.Duration(seq-b.queue.end+1)*b.frameLength
	if b.cfg.Kind != Audio {
		expected = s.furthest + b.frameLength
	}
	if rate != b.timeline.rate || alike && media != expected && b.stepped(now, media, expected) {
		s.seq, s.until, s.before = seq, now+maxLeap, b.timeline
		if media = max(now-b.lastTransit, s.furthest+1); b.cfg.Kind == Audio && b.frameLength > 0 && media < expected+stepSlack {
			media = expected
		}
		if rate != b.timeline.rate {
			b.timeline.rate, b.cfg.ClockRate = rate, int(rate)
		} else {
			b.stats.Jumps++
		}
		b.timeline.anchor(p.Timestamp, media)
	}
	s.trend += (now - media - b.lastTransit - s.trend) / 8
	if media > s.furthest {
		s.former, s.furthest = s.furthest, media
	} else if b.cfg.Kind != Audio {
		s.reorders = true
	}
	return media
}

// rateOf returns the clock rate for a payload type that has just replaced another.
func (b *Buffer) rateOf(payloadType uint8) int64 {
	if rate := b.cfg.ClockRates[payloadType]; rate != 0 {
		return int64(rate)
	}
	if payloadType == b.firstType && b.firstRate != 0 {
		return int64(b.firstRate)
	}
	if rate, _ := staticFormat(payloadType); b.cfg.Kind == Audio && isStaticSound(payloadType) {
		return int64(rate)
	}
	return b.timeline.rate
}

// isStaticSound reports whether RFC 3551 gives a payload type to a codec for sound.
func isStaticSound(payloadType uint8) bool {
	const comfortNoise = 13
	_, kind := staticFormat(payloadType)
	return kind == Audio && payloadType != comfortNoise
}

// stepped reports whether a timestamp has moved while the packets have kept their pace.
func (b *Buffer) stepped(now, media, expected time.Duration) bool {
	s, sound := &b.steps, b.cfg.Kind == Audio
	switch {
	case !b.clock.running || b.frameLength == 0 || b.cfg.ClockRate == 0 && b.meter.span < 4*firstRateSpan:
		return false
	case sound && b.fragile(): // a transport stream's timestamps need not be even
		return false
	case sound && media < b.timeline.media, !sound && media < s.former-leastPictureStep:
		return true
	case !sound && (s.reorders || now < 2*time.Second), s.trend < -b.frameLength/3: // B-frames leap, and a backlog comes fast
		return false
	}
	// After a real pause, the packet is no faster than others have been.
	leap, transit := media-expected, now-media
	return (leap > leastPictureStep || sound && leap > leastSoundStep) && transit < b.clock.fastest.value()-leap/2
}

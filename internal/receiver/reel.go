package receiver

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/internal/media/record"
)

// This file keeps the recording's tracks, which outlast streams: a sender that goes on under a new SSRC goes on in its track.

const (
	// maxBookings bounds the tracks of one stream, and maxReels those of all.
	maxBookings, maxReels = 16, 256
	// A stream's frames wait this long for the stream before it to fall silent, or for its own CNAME, but only up to maxWaitingFrames bytes.
	silencePatience, namePatience = 2 * replacedAfter, 6 * time.Second
	maxWaitingFrames              = 8 << 20
)

// reelKey is what must stay the same within a track.
type reelKey struct {
	index          int         // among a transport stream's tracks of the kind
	codec          media.Codec // L16 or L24 for samples
	rate, channels int
	config         string
}

// reel is a track of the recording.
type reel struct {
	key     reelKey
	owner   *stream
	heir    *stream // it is waiting to see whether the owner has stopped
	samples *record.Audio
	frames  *record.Coded
	next    time.Duration // samples from before this have been written
	full    bool          // the file has no room for it
}

// booking is a stream's use of a reel.
type booking struct {
	key     reelKey
	format  media.Format
	reel    *reel // nil until it is settled which
	since   time.Time
	waiting []take
	bytes   int
}

// take is a frame or some samples, with their time in the recording.
type take struct {
	at      time.Duration
	frame   media.Frame
	samples []float32
}

func (r *Receiver) recordSamples(s *stream, f audio.Format, codec media.Codec, heard time.Time, samples []float32) {
	format := media.Format{Kind: media.Audio, Codec: media.L16, ClockRate: f.Rate, Channels: f.Channels}
	if codec == media.L24 {
		format.Codec = codec
	}
	r.record(s, 0, format, take{at: heard.Sub(r.start), samples: samples})
}

func (r *Receiver) recordFrame(s *stream, index int, f media.Format, shown time.Time, frame media.Frame) {
	r.record(s, index, f, take{at: shown.Sub(r.start), frame: frame})
}

func (r *Receiver) record(s *stream, index int, f media.Format, t take) {
	if r.cfg.Recording == nil {
		return
	}
	key := reelKey{index, f.Codec, f.ClockRate, f.Channels, string(f.Config)}
	i := slices.IndexFunc(s.bookings, func(b *booking) bool { return b.key == key })
	if i < 0 {
		if i = len(s.bookings); i == maxBookings {
			s.undecodable++
			return
		}
		s.bookings = append(s.bookings, &booking{key: key, format: f, since: r.now})
	}
	b := s.bookings[i]
	if b.reel != nil && b.reel.owner != s {
		if t.samples != nil && !s.lastPacket.After(b.reel.owner.started.Add(silencePatience)) {
			return // only its silence goes on
		}
		b.reel, b.since = nil, r.now
	}
	if b.reel == nil {
		t.frame.Data, t.samples = slices.Clone(t.frame.Data), slices.Clone(t.samples)
		b.waiting, b.bytes = append(b.waiting, t), b.bytes+len(t.frame.Data)+4*len(t.samples)
		r.settle(s, b, b.bytes > maxWaitingFrames)
	} else if t.samples == nil || !b.reel.yields(r.now) {
		r.write(b.reel, t)
	}
}

// yields reports whether the owner has only invented sound to give, where the heir has real sound.
func (l *reel) yields(now time.Time) bool {
	const longestPacket = 60 * time.Millisecond
	if l.heir == nil || l.owner.buffer == nil {
		return false
	}
	_, more := l.owner.buffer.Peek()
	return !more && (!l.owner.lastPacket.After(l.heir.started) || now.Sub(l.owner.lastPacket) > longestPacket)
}

// succession says whether s goes on from o, or else how long it is worth waiting to find out.
func succession(o, s *stream, now time.Time) (follows bool, patience time.Duration) {
	named, after := s.cname != "" && o.cname != "", !o.lastPacket.After(s.started)
	switch {
	case o.session != s.session || !o.started.Before(s.started) || named && s.cname != o.cname:
		return false, 0
	case named, after && o.from.Addr() == s.from.Addr():
		return o.left || now.Sub(o.lastPacket) > replacedAfter, silencePatience
	case after && o.cname != "":
		return false, namePatience
	}
	return false, 0
}

// settle gives a booking its reel and writes what has waited, unless it is too soon to say which and there is no hurry.
func (r *Receiver) settle(s *stream, b *booking, hurry bool) {
	wait := false
	for _, l := range r.reels {
		if l.key != b.key {
			continue
		}
		if l.heir == s {
			l.heir = nil
		}
		switch follows, patience := succession(l.owner, s, r.now); {
		case follows && (b.reel == nil || l.owner.lastPacket.After(b.reel.owner.lastPacket)):
			b.reel = l
		case !follows && !hurry && r.now.Sub(b.since) < patience:
			l.heir, wait = s, true
		}
	}
	switch {
	case b.reel != nil:
		if b.reel.owner = s; b.reel.frames != nil {
			b.reel.frames.Restart(b.format)
		}
	case wait:
		return
	default:
		if b.reel = (&reel{key: b.key, owner: s}); b.waiting[0].samples != nil {
			b.reel.samples = record.NewAudio(r.cfg.Recording, b.format)
		} else {
			b.reel.frames = record.NewCoded(r.cfg.Recording, b.format)
		}
		r.reels = append(r.reels[max(len(r.reels)+1-maxReels, 0):], b.reel)
	}
	for _, l := range r.reels {
		if l.heir == s && l.key == b.key {
			l.heir = nil
		}
	}
	written := b.reel.next
	for _, t := range b.waiting {
		if t.at >= written {
			r.write(b.reel, t)
		}
	}
	b.waiting, b.bytes = nil, 0
}

// settleAll settles those of a stream's bookings that can be.
func (r *Receiver) settleAll(s *stream, hurry bool) {
	for _, b := range s.bookings {
		if len(b.waiting) > 0 {
			r.settle(s, b, hurry)
		}
	}
}

// leaveReels writes the last of a stream that has ended. Its reels keep only what tells a successor.
func (r *Receiver) leaveReels(s *stream) {
	r.settleAll(s, true)
	for _, b := range s.bookings {
		if b.reel.owner == s {
			b.reel.owner = &stream{session: s.session, from: s.from, cname: s.cname, started: s.started, lastPacket: s.lastPacket, left: true}
		}
	}
}

func (r *Receiver) write(l *reel, t take) {
	var err error
	switch {
	case l.full:
	case l.samples != nil:
		err, l.next = l.samples.Write(t.at, t.samples), t.at+pullLength/2
	default:
		err = l.frames.Write(t.at, t.frame)
	}
	switch {
	case errors.Is(err, record.ErrNoKeyFrame):
		l.owner.keyless++
	case errors.Is(err, matroska.ErrTooManyTracks):
		l.full = true
		r.cfg.Warn(fmt.Sprintf("stream %08x is not recorded: %v", l.owner.ssrc, err))
	case err != nil && r.failure == nil:
		r.failure = fmt.Errorf("recording: %w", err)
	}
}

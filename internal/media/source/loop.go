package source

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
)

const (
	// maxOverlap is how long one track may still be in a pass when the other has
	// begun the next, as they seldom start at the same decode time.
	maxOverlap = 500 * time.Millisecond
	// silenceBlock is the longest frame of silence.
	silenceBlock = 20 * time.Millisecond
	// maxAhead bounds the frames read ahead when their times stand still.
	maxAhead = 512
)

// looper plays pass after pass on one timeline. It reads ahead, to keep decode
// order where passes overlap and to fill gaps in PCM with silence.
type looper struct {
	*player
	rate    int   // passes last a whole number of ticks at this rate, so no rounding builds up
	elapsed int64 // ticks before this pass
	ahead   []trackFrame
	err     error

	pcm      int           // the index of the PCM track, or -1
	sounding bool          // it has begun
	soundEnd time.Duration // how far it has been given
}

type trackFrame struct {
	track int
	media.Frame
}

func newLooper(p *player) *looper {
	l := &looper{player: p, rate: media.VideoClockRate}
	l.pcm = slices.IndexFunc(p.formats, func(f media.Format) bool { return payload.SampleSize(f) > 0 })
	for _, f := range p.formats {
		if f.Kind == media.Audio {
			l.rate = f.ClockRate
		}
	}
	return l
}

func (l *looper) Read() (int, media.Frame, error) {
	for l.err == nil && len(l.ahead) < maxAhead && (len(l.ahead) == 0 || l.newest()-l.ahead[0].DTS < maxOverlap+silenceBlock) {
		l.err = l.fill()
	}
	if len(l.ahead) == 0 {
		return 0, media.Frame{}, l.err
	}
	f, ok := l.silence()
	if !ok {
		f = l.ahead[0]
		l.ahead = slices.Delete(l.ahead, 0, 1)
	}
	if f.track == l.pcm {
		l.sounding, l.soundEnd = true, f.PTS+f.Duration
	}
	return f.track, f.Frame, nil
}

func (l *looper) newest() time.Duration { return l.ahead[len(l.ahead)-1].DTS }

// fill reads one more frame, or begins the next pass.
func (l *looper) fill() error {
	track, f, err := l.player.Read()
	if errors.Is(err, io.EOF) {
		l.elapsed += max(count(l.length(), l.rate), 1)
		if err := cmp.Or(l.Close(), l.begin()); err != nil {
			l.failure, l.lanes = err, nil
		}
		return nil
	} else if err != nil {
		return err
	}
	f = shifted(f, ticks(l.elapsed, l.rate))
	at := len(l.ahead)
	for at > 0 && l.ahead[at-1].DTS > f.DTS {
		at--
	}
	l.ahead = slices.Insert(l.ahead, at, trackFrame{track, f})
	return nil
}

// length is how long the pass just read lasts: one figure for all tracks, so that they stay in step.
func (l *looper) length() (length time.Duration) {
	for _, lane := range l.lanes {
		length = max(length, lane.end-lane.start, lane.head.DTS-l.origin-maxOverlap)
	}
	return length
}

// silence returns a frame of it, if one is due before the next frame that was read.
func (l *looper) silence() (trackFrame, bool) {
	if !l.sounding || l.soundEnd > l.ahead[0].DTS {
		return trackFrame{}, false
	}
	gap := silenceBlock
	if i := slices.IndexFunc(l.ahead, func(f trackFrame) bool { return f.track == l.pcm }); i >= 0 {
		gap = min(gap, l.ahead[i].PTS-l.soundEnd)
	}
	samples := count(gap, l.rate)
	if samples <= 0 {
		return trackFrame{}, false
	}
	format := l.formats[l.pcm]
	zero := map[media.Codec]byte{media.PCMU: 0xff, media.PCMA: 0xd5}[format.Codec]
	return trackFrame{l.pcm, media.Frame{
		PTS: l.soundEnd, DTS: l.soundEnd, Duration: ticks(samples, l.rate), Key: true,
		Data: slices.Repeat([]byte{zero}, int(samples)*payload.SampleSize(format)),
	}}, true
}

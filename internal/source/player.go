package source

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/payload"
)

// player merges the tracks of a container in decode order, pass after pass.
type player struct {
	name       string
	open       func() (*container, error)
	loop, live bool
	notes      []string

	container *container
	formats   []media.Format
	lanes     []*lane
	shift     time.Duration // added to the times of this pass
	failure   error         // what ended a track early
}

// lane is one track's place in the current pass. Its times are the container's.
type lane struct {
	track
	head       media.Frame
	ended      bool
	frames     int
	start, end time.Duration // of what has been read
	last       time.Duration // the start of the latest frame
	padded     bool
}

func (p *player) Tracks() []media.Format { return p.formats }
func (p *player) Live() bool             { return p.live }
func (p *player) Notes() []string        { return p.notes }

func (p *player) Close() error {
	if c := p.container; c != nil {
		p.container = nil
		return c.close()
	}
	return nil
}

// begin starts a pass.
func (p *player) begin() (err error) {
	if p.container, err = p.open(); err != nil {
		return err
	}
	var formats []media.Format
	p.lanes = nil
	for _, t := range p.container.tracks {
		if t.format.Codec == "" {
			continue
		}
		l := &lane{track: t}
		if p.advance(l); !l.ended {
			p.lanes, formats = append(p.lanes, l), append(formats, t.format)
		}
	}
	switch {
	case len(p.lanes) == 0 && p.failure == nil && len(p.notes) > 0 && !haveFFmpeg():
		err = errors.New(p.notes[0])
	case len(p.lanes) == 0:
		err = cmp.Or(describe(p.failure), errors.New("there is no sound or video in it"))
	case p.formats == nil:
		p.formats = formats
		p.shift = -slices.MinFunc(p.lanes, func(a, b *lane) int { return cmp.Compare(a.head.DTS, b.head.DTS) }).head.DTS
	case !slices.EqualFunc(formats, p.formats, func(a, b media.Format) bool {
		return a.Codec == b.Codec && a.ClockRate == b.ClockRate && a.Channels == b.Channels
	}):
		err = errors.New("the file has changed")
	}
	if err != nil {
		_ = p.Close()
	}
	return err
}

// advance reads a lane's next frame.
func (p *player) advance(l *lane) {
	f, err := l.next()
	if l.ended = err != nil; l.ended {
		if !errors.Is(err, io.EOF) {
			p.failure = cmp.Or(p.failure, err)
		}
		return
	}
	if l.frames++; l.frames == 1 {
		l.start, l.last = f.PTS, f.PTS
	}
	l.head, l.start, l.last = f, min(l.start, f.PTS), max(l.last, f.PTS)
	length := f.Duration
	if length == 0 && l.frames > 1 {
		length = (l.last - l.start) / time.Duration(l.frames-1)
	}
	l.end = l.last + cmp.Or(length, 40*time.Millisecond)
}

// length is how long the pass lasts: one figure for all tracks, so that they stay in step.
func (p *player) length() (length time.Duration) {
	for _, l := range p.lanes {
		length = max(length, l.end-l.start)
	}
	return length
}

func (p *player) Read() (int, media.Frame, error) {
	for {
		first := -1
		for i, l := range p.lanes {
			if !l.ended && (first < 0 || l.head.DTS < p.lanes[first].head.DTS) {
				first = i
			}
		}
		if first >= 0 {
			f := p.lanes[first].head
			p.advance(p.lanes[first])
			f.PTS, f.DTS = f.PTS+p.shift, f.DTS+p.shift
			return first, f, nil
		}
		if p.failure != nil {
			return 0, media.Frame{}, fmt.Errorf("%s: %w", p.name, describe(p.failure))
		}
		if !p.loop {
			return 0, media.Frame{}, io.EOF
		}
		if p.pad() {
			continue
		}
		p.shift += p.length()
		if err := cmp.Or(p.Close(), p.begin()); err != nil {
			p.failure, p.lanes = err, nil
		}
	}
}

// maxPadding is the longest gap between passes that is filled with silence.
const maxPadding = time.Second

// pad fills PCM that ends before the pass does with silence, and reports whether there was any to fill.
func (p *player) pad() bool {
	for _, l := range p.lanes {
		gap := l.start + p.length() - l.end
		size := payload.SampleSize(l.format) * int((gap*time.Duration(l.format.ClockRate)+time.Second/2)/time.Second)
		if l.padded || gap > maxPadding || size == 0 {
			continue
		}
		silence := map[media.Codec]byte{media.PCMU: 0xff, media.PCMA: 0xd5}[l.format.Codec]
		l.head = media.Frame{PTS: l.end, DTS: l.end, Duration: gap, Key: true, Data: slices.Repeat([]byte{silence}, size)}
		l.next = func() (media.Frame, error) { return media.Frame{}, io.EOF }
		l.padded, l.ended = true, false
		return true
	}
	return false
}

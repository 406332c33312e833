package source

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/media"
)

// errLater is a track's answer when the other track must be read first.
var errLater = errors.New("no frame yet")

// player merges the tracks of a container in decode order.
type player struct {
	name  string
	open  func() (*container, error)
	live  bool
	notes []string

	container *container
	formats   []media.Format
	lanes     []*lane
	origin    time.Duration // the container's first decode time
	failure   error         // what ended a track early
}

// lane is one track's place in the current pass. Its times are the container's.
type lane struct {
	track
	head       media.Frame
	ready      bool // head is yet to be given
	ended      bool
	frames     int
	start, end time.Duration // of what has been read
	last       time.Duration // the start of the latest frame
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
		p.formats, p.origin = formats, p.lanes[max(p.first(), 0)].head.DTS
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
	if l.ready = err == nil; !l.ready {
		if l.ended = !errors.Is(err, errLater); l.ended && !errors.Is(err, io.EOF) {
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

// first returns the lane whose frame is decoded first, or -1.
func (p *player) first() int {
	first := -1
	for i, l := range p.lanes {
		if l.ready && (first < 0 || l.head.DTS < p.lanes[first].head.DTS) {
			first = i
		}
	}
	return first
}

func (p *player) Read() (int, media.Frame, error) {
	for _, l := range p.lanes {
		if !l.ready && !l.ended {
			p.advance(l)
		}
	}
	switch first := p.first(); {
	case first >= 0:
		l := p.lanes[first]
		l.ready = false
		return first, shifted(l.head, -p.origin), nil
	case p.failure != nil:
		return 0, media.Frame{}, fmt.Errorf("%s: %w", p.name, describe(p.failure))
	}
	return 0, media.Frame{}, io.EOF
}

func shifted(f media.Frame, by time.Duration) media.Frame {
	f.PTS, f.DTS = f.PTS+by, f.DTS+by
	return f
}

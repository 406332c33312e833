// Package source reads the frames that the sender sends: from a file, through
// ffmpeg, or from the built-in clip.
package source

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
)

// Options says how to read an input.
type Options struct {
	// Loop starts again at the end, with timestamps that carry on.
	Loop bool
	// Copy sends all that can be sent as it is stored. By default ffmpeg, if it is installed, converts
	// AAC and H.265, which not every receiver plays, and puts rotated or stretched video right.
	Copy bool
	// InputFormat is an ffmpeg input format, such as v4l2 or alsa, and
	// InputOptions are its options, each NAME=VALUE.
	InputFormat  string
	InputOptions []string
}

// converts reports whether a track in a codec, or in "" if it cannot be sent, is for ffmpeg to encode.
func (o Options) converts(c media.Codec) bool {
	return c == "" || !o.Copy && (c == media.AAC || c == media.H265)
}

// Source is at most one track of sound and one of pictures.
type Source interface {
	Tracks() []media.Format
	// Read returns the next frame in DTS order, on one timeline that starts at
	// zero, or [io.EOF]. The caller owns its Data. Sound always has a Duration.
	Read() (track int, f media.Frame, err error)
	// Live reports whether Read blocks at a capture device's pace.
	Live() bool
	// Notes returns what the user should be told about the input.
	Notes() []string
	Close() error
}

// track is one track of a container.
type track struct {
	format media.Format // only its Kind is set if it cannot be sent
	name   string       // of its codec in the container
	askew  string       // why its pictures are not shown as they are stored, if they are not
	next   func() (media.Frame, error)
}

// container is one pass through an input: the first track of each kind.
type container struct {
	tracks []track
	extra  int // further tracks of sound or video
	close  func() error
}

// admit reports whether a track of this kind would be the first, and counts it if not.
func (c *container) admit(kind media.Kind) bool {
	if slices.ContainsFunc(c.tracks, func(t track) bool { return t.format.Kind == kind }) {
		c.extra++
		return false
	}
	return kind != ""
}

var errUnknownFormat = errors.New("not WAV, MP4, Matroska or WebM")

// Open opens an input; "" is the built-in clip.
func Open(ctx context.Context, input string, opts Options) (Source, error) {
	p := &player{name: input}
	if err := p.choose(ctx, input, opts); err != nil {
		return nil, err
	}
	if err := p.begin(); err != nil {
		return nil, fmt.Errorf("%s: %w", input, err)
	}
	switch {
	case opts.Loop && p.live:
		p.notes = append(p.notes, "a device does not loop")
	case opts.Loop:
		return newLooper(p), nil
	}
	return p, nil
}

// choose decides how an input is read.
func (p *player) choose(ctx context.Context, input string, opts Options) error {
	job := conversion{input: input, opts: opts}
	p.open = func() (*container, error) { return job.start(ctx) }
	switch info, err := os.Stat(input); {
	case opts.InputFormat != "" && (err != nil || !info.Mode().IsRegular()):
		p.live, job.device = true, true
	case input == "":
		p.open = openClip
	case err != nil:
		return fmt.Errorf("%s: %w", input, errors.Unwrap(err))
	case info.IsDir():
		return fmt.Errorf("%s is a directory", input)
	case info.Mode()&os.ModeDevice != 0:
		return fmt.Errorf("%s is a device; give its --input-format, such as v4l2", input)
	case !info.Mode().IsRegular() && opts.Loop:
		return fmt.Errorf("%s can be read only once, so it cannot loop", input)
	case !info.Mode().IsRegular():
	case info.Size() == 0:
		return fmt.Errorf("%s is empty", input)
	case opts.InputFormat == "" && len(opts.InputOptions) == 0:
		return p.chooseFile(ctx, job)
	}
	return nil
}

// chooseFile leaves to ffmpeg only what cannot be read or sent without it.
func (p *player) chooseFile(ctx context.Context, job conversion) error {
	convert := func() (*container, error) { return job.start(ctx) }
	p.open = func() (*container, error) { return openFile(job.input) }
	c, err := p.open()
	switch {
	case errors.Is(err, os.ErrPermission):
		return err
	case err != nil && !haveFFmpeg():
		return fmt.Errorf("%s: %w; install ffmpeg to read other formats", job.input, err)
	case err != nil:
		job.keep = job.sendable(ctx)
		p.open, p.notes = convert, []string{"reading " + job.input + " with ffmpeg"}
		return nil //nolint:nilerr // ffmpeg says so if it cannot read the file either
	}
	for _, t := range c.tracks {
		name := cmp.Or(familiarNames[t.name], t.name)
		switch {
		case job.opts.converts(t.format.Codec) && haveFFmpeg():
			p.open, p.notes = convert, append(p.notes, fmt.Sprintf("converting the %s (%.60s) with ffmpeg", t.format.Kind, name))
		case t.format.Codec != "" && t.askew != "" && job.opts.Copy:
			job.keep, p.notes = append(job.keep, t.format.Kind), append(p.notes, fmt.Sprintf("the video (%s) is sent as it is stored", t.askew))
		case t.format.Codec != "" && t.askew != "" && haveFFmpeg():
			p.open, p.notes = convert, append(p.notes, fmt.Sprintf("converting the video (%s) with ffmpeg", t.askew))
		case t.format.Codec != "" && t.askew != "":
			p.notes = append(p.notes, fmt.Sprintf("the video (%s) is sent as it is stored; install ffmpeg to put it right", t.askew))
		case t.format.Codec != "":
			job.keep = append(job.keep, t.format.Kind)
		default:
			p.notes = append(p.notes, fmt.Sprintf("the %s (%.60s) is left out; install ffmpeg to convert it", t.format.Kind, name))
		}
	}
	if c.extra > 0 {
		p.notes = append(p.notes, fmt.Sprintf("only the first track of each kind is sent, which leaves out %d", c.extra))
	}
	return c.close()
}

// openFile tells a file's format from its first bytes.
func openFile(path string) (*container, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	head := make([]byte, 12)
	_, _ = f.ReadAt(head, 0) // a shorter file matches nothing
	var c *container
	switch {
	case bytes.HasPrefix(head, []byte("RIFF")) && string(head[8:]) == "WAVE":
		c, err = readWAV(f)
	case bytes.HasPrefix(head, []byte(matroska.Magic)):
		c, err = readMatroskaFile(f)
	case slices.Contains([]string{"ftyp", "moov", "mdat", "wide", "free"}, string(head[4:8])):
		c, err = readMP4(f)
	default:
		err = errUnknownFormat
	}
	if err != nil {
		return nil, errors.Join(describe(err), f.Close())
	}
	c.close = f.Close
	for i := range c.tracks {
		c.tracks[i].vetJPEG()
		c.tracks[i].vetAspect()
	}
	return c, nil
}

func describe(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the file is cut short")
	}
	return err
}

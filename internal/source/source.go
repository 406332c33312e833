// Package source reads the frames that the sender sends: from a file, through
// ffmpeg, or from the built-in clip.
package source

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/avsync/avsync/internal/matroska"
	"github.com/avsync/avsync/internal/media"
)

// Options says how to read an input.
type Options struct {
	// Loop starts again at the end, with timestamps that carry on.
	Loop bool
	// InputFormat is an ffmpeg input format, such as v4l2 or alsa, and
	// InputOptions are its options, each NAME=VALUE.
	InputFormat  string
	InputOptions []string
}

// Source is at most one track of sound and one of pictures.
type Source interface {
	Tracks() []media.Format
	// Read returns the next frame in decode order, which the caller owns, or [io.EOF].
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
	next   func() (media.Frame, error)
}

// container is one pass through an input: the first track of each kind.
type container struct {
	tracks []track
	close  func() error
}

// wants reports whether a track of this kind would be the first.
func (c *container) wants(kind media.Kind) bool {
	return !slices.ContainsFunc(c.tracks, func(t track) bool { return t.format.Kind == kind })
}

var errUnknownFormat = errors.New("not WAV, MP4, Matroska or WebM")

// Open opens an input; "" is the built-in clip.
func Open(ctx context.Context, input string, opts Options) (Source, error) {
	p := &player{name: input, loop: opts.Loop}
	switch {
	case input == "" && opts.InputFormat == "":
		p.open = openClip
	case opts.InputFormat != "" || len(opts.InputOptions) > 0:
		p.live = opts.InputFormat != ""
		p.open = func() (*container, error) { return openFFmpeg(ctx, input, opts, nil) }
	default:
		if err := p.choose(ctx, input); err != nil {
			return nil, err
		}
	}
	if err := p.begin(); err != nil {
		return nil, fmt.Errorf("%s: %w", input, err)
	}
	return p, nil
}

// choose decides whether a file is read directly or through ffmpeg.
func (p *player) choose(ctx context.Context, path string) error {
	switch info, err := os.Stat(path); {
	case err != nil:
		return fmt.Errorf("%s: %w", path, errors.Unwrap(err))
	case info.IsDir():
		return fmt.Errorf("%s is a directory", path)
	case info.Mode()&os.ModeDevice != 0:
		return fmt.Errorf("%s is a device; give its --input-format, such as v4l2", path)
	case !info.Mode().IsRegular():
		p.open = func() (*container, error) { return openFFmpeg(ctx, path, Options{}, nil) }
		return nil
	case info.Size() == 0:
		return fmt.Errorf("%s is empty", path)
	}

	p.open = func() (*container, error) { return openFile(path) }
	c, err := p.open()
	if err != nil {
		if errors.Is(err, os.ErrPermission) {
			return err
		}
		if !haveFFmpeg() {
			return fmt.Errorf("%s: %w; install ffmpeg to read other formats", path, err)
		}
		p.notes = []string{"converting " + path + " with ffmpeg"}
		p.open = func() (*container, error) { return openFFmpeg(ctx, path, Options{}, nil) }
		return nil
	}
	var keep []media.Kind
	for _, t := range c.tracks {
		switch {
		case t.format.Codec != "":
			keep = append(keep, t.format.Kind)
		case haveFFmpeg():
			p.notes = append(p.notes, fmt.Sprintf("converting the %s (%s) with ffmpeg", t.format.Kind, t.name))
			p.open = func() (*container, error) { return openFFmpeg(ctx, path, Options{}, keep) }
		default:
			p.notes = append(p.notes, fmt.Sprintf("the %s (%s) is left out; install ffmpeg to convert it", t.format.Kind, t.name))
		}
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
		c, err = readMatroska(f, false)
	case slices.Contains([]string{"ftyp", "moov", "mdat", "wide", "free"}, string(head[4:8])):
		c, err = readMP4(f)
	default:
		err = errUnknownFormat
	}
	if err != nil {
		return nil, errors.Join(describe(err), f.Close())
	}
	c.close = f.Close
	return c, nil
}

func describe(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the file is cut short")
	}
	return err
}

package source

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/avsync/avsync/internal/media"
)

func haveFFmpeg() bool {
	_, err := exec.LookPath("ffmpeg")
	return err == nil
}

// installedEncoders lists ffmpeg's encoders. It asks once, as a loop starts ffmpeg for each pass.
var installedEncoders = sync.OnceValue(func() []byte {
	list, _ := exec.Command("ffmpeg", "-v", "error", "-encoders").Output() // without it, built-in ones serve
	return list
})

// conversion is a job for ffmpeg, which pipes Matroska to us.
type conversion struct {
	input  string
	opts   Options
	device bool         // the input is not the name of a file
	keep   []media.Kind // these tracks are copied, and the others encoded
}

// encoder is the name of an ffmpeg encoder, and its options.
type encoder struct{ name, options string }

const (
	squarePixels = "scale=round(iw*sar):ih,setsar=1,"
	evenSize     = "-pix_fmt yuv420p -vf " + squarePixels + "crop=trunc(iw/2)*2:trunc(ih/2)*2"
	keyPerSecond = " -force_key_frames expr:gte(t,n_forced)"
)

// The encoders of each kind, best first. Every ffmpeg has the last. None makes B-frames.
var encoders = map[media.Kind][]encoder{
	media.Video: {
		{"libx264", "-preset veryfast -tune zerolatency " + evenSize + keyPerSecond},
		{"libopenh264", "-b:v 3M " + evenSize + keyPerSecond},
		{"libvpx", "-b:v 3M -deadline realtime -cpu-used 8 -lag-in-frames 0 " + evenSize + keyPerSecond},
		{"mjpeg", "-q:v 3 -huffman default -pix_fmt yuvj420p " +
			"-vf " + squarePixels + "scale='min(iw,2040)':'min(ih,2040)':force_original_aspect_ratio=decrease:force_divisible_by=2"},
	},
	media.Audio: {
		{"libopus", "-b:a 128k -af aformat=sample_rates=48000:channel_layouts=mono|stereo"},
		{"pcm_s16be", ""},
	},
}

// selectors each pick the first track of a kind, and begin the choice of its codec.
var selectors = map[media.Kind]string{media.Video: " -map 0:V:0? -c:v ", media.Audio: " -map 0:a:0? -c:a "}

var kinds = []media.Kind{media.Video, media.Audio}

// output returns the output options, given what "ffmpeg -encoders" prints.
func (j conversion) output(installed []byte) (options string) {
	for _, kind := range kinds {
		chosen := encoder{name: "copy"}
		if !slices.Contains(j.keep, kind) {
			for _, chosen = range encoders[kind] {
				if bytes.Contains(installed, []byte(" "+chosen.name+" ")) {
					break
				}
			}
		}
		options += selectors[kind] + chosen.name + " " + chosen.options
	}
	if !slices.Contains(j.keep, media.Video) {
		// An encoder otherwise rounds times to whole frames, which moves the picture against the sound.
		options += " -enc_time_base:v 1/1000"
	}
	return options
}

func (j conversion) args(output string) ([]string, error) {
	args := []string{"-nostdin", "-v", "error"}
	for _, option := range j.opts.InputOptions {
		name, value, ok := strings.Cut(strings.TrimLeft(option, "-"), "=")
		if !ok || name == "" {
			return nil, fmt.Errorf("input option %q is not NAME=VALUE", option)
		}
		args = append(args, "-"+name, value)
	}
	if j.opts.InputFormat != "" {
		args = append(args, "-f", j.opts.InputFormat)
	}
	if j.device {
		args = append(args, "-i", j.input)
	} else {
		// A name is never a protocol, and a playlist never reaches the network.
		args = append(args, "-protocol_whitelist", "file", "-i", "file:"+j.input)
	}
	return append(args, strings.Fields(output+" -f matroska -live 1 -cluster_time_limit 20 -flush_packets 1 pipe:1")...), nil
}

func (j conversion) start(ctx context.Context) (*container, error) {
	if !haveFFmpeg() {
		return nil, errors.New("reading it needs ffmpeg, which is not installed")
	}
	return j.run(ctx, j.output(installedEncoders()))
}

// sendable returns the kinds of track that need no encoding. It tries copying
// the start of each, as some containers lack the times that Matroska needs.
func (j conversion) sendable(ctx context.Context) []media.Kind {
	return slices.DeleteFunc(slices.Clone(kinds), func(kind media.Kind) bool {
		c, err := j.run(ctx, selectors[kind]+"copy -t 2")
		if err != nil {
			return true
		}
		defer func() { _ = c.close() }()
		if len(c.tracks) != 1 || c.tracks[0].format.Kind != kind {
			return true
		}
		t := c.tracks[0]
		if t.vetJPEG(); j.opts.converts(t.format.Codec) {
			return true
		}
		for err == nil {
			_, err = t.next()
		}
		return !errors.Is(err, io.EOF)
	})
}

// lastLine keeps the last line written to it, or the end of it.
type lastLine []byte

func (l *lastLine) Write(b []byte) (int, error) {
	*l = append(*l, b...)
	*l = (*l)[max(len(*l)-1024, 0):]
	return len(b), nil
}

func (l *lastLine) String() string {
	text := strings.TrimSpace(string(*l))
	return text[strings.LastIndexByte(text, '\n')+1:]
}

// cutShort reports whether ffmpeg said that a file is cut short, after which it still succeeds.
func (l *lastLine) cutShort() bool {
	return bytes.Contains(*l, []byte("partial file")) || bytes.Contains(*l, []byte("File ended prematurely"))
}

func (j conversion) run(ctx context.Context, output string) (*container, error) {
	args, err := j.args(output)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	var complaint lastLine
	cmd := exec.CommandContext(ctx, "ffmpeg", args...)
	cmd.Stderr, cmd.WaitDelay = &complaint, time.Second
	pipe, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		stop()
		return nil, err
	}
	wait := sync.OnceValue(func() error {
		if err := cmd.Wait(); err != nil {
			return cmp.Or(ctx.Err(), fmt.Errorf("ffmpeg: %s", cmp.Or(complaint.String(), err.Error())))
		}
		if complaint.cutShort() {
			return io.ErrUnexpectedEOF
		}
		return nil
	})
	end := func() error {
		stop()
		_ = wait() // it says only that it was stopped
		return nil
	}
	reorder := 0
	if slices.Contains(j.keep, media.Video) {
		reorder = maxReorder
	}
	c, err := readMatroskaPipe(childOutput{pipe, wait}, reorder)
	if err != nil {
		return nil, cmp.Or(end(), err)
	}
	c.close = end
	return c, nil
}

// childOutput ends with the child's error, if it failed.
type childOutput struct {
	io.Reader
	wait func() error
}

func (c childOutput) Read(b []byte) (int, error) {
	n, err := c.Reader.Read(b)
	if err != nil {
		err = cmp.Or(c.wait(), io.EOF)
	}
	return n, err
}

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

// encoders lists ffmpeg's encoders. It asks once, as a loop starts ffmpeg for each pass.
var encoders = sync.OnceValue(func() []byte {
	list, _ := exec.Command("ffmpeg", "-v", "error", "-encoders").Output() // without it, built-in ones serve
	return list
})

// ffmpegArgs has ffmpeg write Matroska, copying the kinds of track in keep and encoding the others.
func ffmpegArgs(input string, opts Options, keep []media.Kind) ([]string, error) {
	args := []string{"-nostdin", "-v", "error"}
	for _, option := range opts.InputOptions {
		name, value, ok := strings.Cut(strings.TrimLeft(option, "-"), "=")
		if !ok {
			return nil, fmt.Errorf("input option %q is not NAME=VALUE", option)
		}
		args = append(args, "-"+name, value)
	}
	if opts.InputFormat != "" {
		args = append(args, "-f", opts.InputFormat, "-i", input)
	} else {
		// A name is never a protocol, and a playlist never reaches the network.
		args = append(args, "-protocol_whitelist", "file", "-i", "file:"+input)
	}

	video, audio := "mjpeg -q:v 3 -pix_fmt yuvj420p -huffman default", "pcm_s16be"
	switch {
	case slices.Contains(keep, media.Video):
		video = "copy"
	case bytes.Contains(encoders(), []byte(" libx264 ")):
		video = "libx264 -preset veryfast -tune zerolatency -pix_fmt yuv420p -vf crop=trunc(iw/2)*2:trunc(ih/2)*2 -force_key_frames expr:gte(t,n_forced)"
	}
	switch {
	case slices.Contains(keep, media.Audio):
		audio = "copy"
	case bytes.Contains(encoders(), []byte(" libopus ")):
		audio = "libopus -b:a 128k -af aformat=sample_rates=48000:channel_layouts=mono|stereo"
	}
	return append(args, strings.Fields("-map 0:V:0? -map 0:a:0? -c:v "+video+" -c:a "+audio+
		" -f matroska -live 1 -cluster_time_limit 20 -flush_packets 1 pipe:1")...), nil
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

func openFFmpeg(ctx context.Context, input string, opts Options, keep []media.Kind) (*container, error) {
	if !haveFFmpeg() {
		return nil, errors.New("reading it needs ffmpeg, which is not installed")
	}
	args, err := ffmpegArgs(input, opts, keep)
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
		return nil
	})
	end := func() error {
		stop()
		_ = wait() // it says only that it was stopped
		return nil
	}
	c, err := readMatroska(childOutput{pipe, wait}, !slices.Contains(keep, media.Video))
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

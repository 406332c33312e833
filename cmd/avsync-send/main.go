// Command avsync-send sends a file or a capture device as RTP, in real time.
package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"time"

	"github.com/avsync/avsync/internal/cli"
	"github.com/avsync/avsync/internal/sdpfile"
	"github.com/avsync/avsync/internal/sender"
	"github.com/avsync/avsync/internal/source"
	"github.com/avsync/avsync/transport"
)

const description = `Send a file or a capture device as RTP, in real time.

  avsync-send --to 239.1.2.3:5004 --sdp clip.sdp --loop
  avsync-send talk.mp4 --to 239.1.2.3:5004 --sdp talk.sdp --iface eth0
  avsync-send /dev/video0 --input-format v4l2 --to 239.1.2.3:5004`

type command struct {
	Input     string        `arg:"" optional:"" help:"A media file or a device. By default, a built-in flash-and-beep clip."`
	To        string        `required:"" help:"Audio goes to PORT, video to PORT+2, and RTCP one above each." placeholder:"HOST:PORT"`
	Iface     string        `help:"Interface to send multicast on. By default the routing table chooses." placeholder:"NAME"`
	TTL       int           `name:"ttl" help:"Time to live of multicast: 0 stays on this host, 1 on the local network." default:"1"`
	SDP       string        `name:"sdp" help:"Write a session description for receivers; - is standard output." placeholder:"OUT"`
	Overwrite bool          `help:"Replace the SDP file if it exists."`
	Loop      bool          `help:"Start again at the end, with continuous timestamps."`
	Duration  time.Duration `help:"Stop after this long." placeholder:"10s"`

	InputFormat string   `help:"Read INPUT with this ffmpeg input format, such as v4l2, alsa or avfoundation." placeholder:"NAME"`
	InputOption []string `help:"An option for that input; may be repeated." placeholder:"NAME=VALUE" sep:"none"`
}

func program() cli.Program {
	return cli.Program{Name: "avsync-send", Description: description, Command: &command{}}
}

func main() { program().Main() }

func (c *command) Run(ctx context.Context, stdout, stderr io.Writer) error {
	switch {
	case c.TTL < 0 || c.TTL > 255:
		return cli.Usagef("--ttl %d is not between 0 and 255", c.TTL)
	case c.Duration < 0:
		return cli.Usagef("--duration %v is negative", c.Duration)
	case c.Input == "" && (c.InputFormat != "" || len(c.InputOption) > 0):
		return cli.Usagef("--input-format and --input-option need an INPUT")
	}
	to, err := transport.ResolveAddr(ctx, c.To)
	if err != nil {
		return cli.Usagef("--to: %w", err)
	}
	audio, video, err := sdpfile.Pair(to)
	if err != nil {
		return cli.Usagef("--to: %w", err)
	}
	iface, err := cli.Interface(c.Iface)
	if err != nil {
		return err
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	src, err := source.Open(ctx, c.Input, source.Options{Loop: c.Loop, InputFormat: c.InputFormat, InputOptions: c.InputOption})
	if err != nil {
		return err
	}
	defer func() { _ = src.Close() }()
	s, err := sender.New(src, audio, video, transport.Config{Interface: iface, TTL: c.TTL})
	if err != nil {
		return err
	}
	defer s.Close()
	if err := c.writeSDP(s, stdout); err != nil {
		return err
	}

	for _, note := range src.Notes() {
		fmt.Fprintln(stderr, cli.Printable(note))
	}
	for _, stream := range s.Streams() {
		fmt.Fprintf(stderr, "sending %s %s to %v\n", stream.Kind, stream.Formats[0].Codec, stream.Addr)
	}
	if c.Duration > 0 {
		defer time.AfterFunc(c.Duration, stop).Stop()
	}
	return s.Run(ctx)
}

func (c *command) writeSDP(s *sender.Sender, stdout io.Writer) error {
	text := sdpfile.Marshal(sdpfile.Session{Title: filepath.Base(cmp.Or(c.Input, "avsync test clip")), Origin: s.Origin(), Streams: s.Streams()})
	switch c.SDP {
	case "":
		return nil
	case "-":
		_, err := stdout.Write(text)
		return err
	case c.Input:
		return cli.Usagef("--sdp names the input, %s", c.Input)
	}
	f, err := cli.CreateFile(c.SDP, c.Overwrite)
	if err != nil {
		return err
	}
	_, err = f.Write(text)
	return cmp.Or(err, f.Close())
}

package main

import (
	"cmp"
	"context"
	"io"

	"github.com/avsync/avsync/cmd/avsync-recv/internal/console"
	"github.com/avsync/avsync/cmd/avsync-recv/internal/web"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/session/rtsp"
)

// watch plays an RTSP source.
func (c *command) watch(ctx context.Context, cfg receiver.Config, screen *console.Console, stdout io.Writer) error {
	if len(c.Relay.Relay) > 0 || c.Formats.SDP != "" || c.Formats.SRTPKeyFile != "" || c.FEC {
		return cli.Usagef("--relay, --sdp, --srtp-key-file and --fec are not for an RTSP source")
	}
	camera, err := rtsp.Open(ctx, c.Source, rtsp.Config{Transport: c.RTSP.Transport, Fingerprint: c.RTSP.Fingerprint, Password: c.RTSP.Password, Warn: screen.Say})
	if err != nil {
		return err
	}
	defer camera.Close()
	streams := camera.Streams()
	err = c.Formats.apply(streams, screen.Say)
	if c.Check {
		return cmp.Or(err, printStreams(stdout, streams))
	} else if err != nil {
		return err
	}
	l, err := receiver.ListenToCamera(camera, streams)
	if err != nil {
		return err
	}
	defer l.Close()
	return c.play(ctx, l, cfg, web.Config{Title: camera.String()}, screen, stdout)
}

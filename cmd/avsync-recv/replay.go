package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/avsync/avsync/cmd/avsync-recv/internal/console"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/session/capture"
	"github.com/avsync/avsync/internal/session/sdpfile"
)

func (c *command) replay(ctx context.Context, file *capture.File, cfg receiver.Config, screen *console.Console, stdout io.Writer) (err error) {
	if c.Web.Web != "" || c.Web.WHIP != "" || len(c.Relay.Relay) > 0 || c.Output.Capture != "" {
		return cli.Usagef("a capture is replayed in simulated time, so it takes no --web, --whip, --relay or --capture; --html gives the plots")
	}
	var given sdpfile.Session
	if c.Formats.SDP != "" {
		if given, err = sdpfile.Read(c.Formats.SDP); err != nil {
			return err
		}
	}
	contents, err := file.Survey(ctx, given.Streams)
	if err != nil {
		return fmt.Errorf("%s: %w", c.Source, err)
	}
	if err := c.Formats.apply(contents.Sessions, screen.Say); err != nil {
		return err
	}
	notes := slices.Clone(file.Notes)
	if c.Check {
		for _, note := range notes {
			screen.Say(note)
		}
		return printStreams(stdout, contents.Sessions)
	}
	out, err := c.Output.create(cfg.Mix, stdout, screen.Say)
	if err != nil {
		return err
	}
	if out.attach(&cfg, false); out.pcm != nil {
		out.pcm.patient = true
	}
	for _, note := range notes {
		cfg.Warn(note)
	}
	report, err := receiver.Replay{File: file, Contents: contents, Length: c.Duration}.Run(ctx, cfg, func(r *receiver.Receiver) {
		if out.htmlFile != nil {
			out.history.Add(r.Report(), r.Scopes())
		}
	})
	screen.Summary(report)
	return cmp.Or(err, out.finish(filepath.Base(c.Source), report, screen.Say))
}

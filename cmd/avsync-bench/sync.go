package main

import (
	"context"
	"io"
	"time"

	"github.com/avsync/avsync/bench"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/playout"
)

type syncCommand struct {
	Files []string `arg:"" optional:"" help:"Traces that sound and picture both cross. By default, the built-in pairs."`
	Video string   `help:"A trace for the picture to cross instead." placeholder:"TRACE"`
	Seed  uint64   `help:"Seed of the built-in pairs." default:"1"`

	Rooms  int           `help:"Simulate this many receivers that play together instead, from 2 to 1,000." placeholder:"N" group:"Rooms"`
	Length time.Duration `help:"How long they play, from 1m to 24h." default:"5m" group:"Rooms"`

	cli.Contract `group:"Contract"`
	Output       output `embed:"" group:"Output"`
}

func (c *syncCommand) Run(ctx context.Context, stdout, stderr io.Writer) (err error) {
	var e bench.Sync
	if e.Config, err = c.Config(playout.PBC); err != nil {
		return err
	}
	if c.Rooms != 0 {
		return c.runRooms(ctx, e.Config, stdout, stderr)
	}
	paths := c.Files
	switch {
	case c.Video != "" && len(paths) == 0:
		return cli.Usagef("--video needs a trace for the sound as well")
	case c.Video != "":
		paths = append(paths, c.Video)
	case len(paths) == 0:
		e.Pairs = bench.Pairs(c.Seed)
	}
	traces, err := readTraces(paths, c.Seed, stderr)
	if err != nil {
		return err
	}
	for _, t := range traces[:len(c.Files)] {
		if c.Video == "" {
			e.Pairs = append(e.Pairs, bench.OnePath(t))
		} else {
			e.Pairs = append(e.Pairs, bench.TwoPaths(t, traces[len(traces)-1]))
		}
	}
	return c.Output.run(stdout, stderr, func(o bench.Options) (result, error) {
		e.Options = o
		return e.Run(ctx)
	})
}

func (c *syncCommand) runRooms(ctx context.Context, cfg playout.Config, stdout, stderr io.Writer) error {
	switch {
	case c.Rooms < 2 || c.Rooms > 1000:
		return cli.Usagef("--rooms %d is not between 2 and 1,000", c.Rooms)
	case c.Length < time.Minute || c.Length > 24*time.Hour:
		return cli.Usagef("--length %v is not between 1m and 24h", c.Length)
	case len(c.Files) > 0 || c.Video != "":
		return cli.Usagef("--rooms has paths of its own, and takes no trace")
	}
	return c.Output.run(stdout, stderr, func(o bench.Options) (result, error) {
		return bench.Rooms{Options: o, Rooms: c.Rooms, Length: c.Length, Seed: c.Seed, Config: cfg}.Run(ctx)
	})
}

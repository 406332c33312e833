package main

import (
	"context"
	"io"

	"github.com/avsync/avsync/bench"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/playout"
)

type syncCommand struct {
	Files []string `arg:"" optional:"" help:"Traces that sound and picture both cross. By default, the built-in pairs."`
	Video string   `help:"A trace for the picture to cross instead." placeholder:"TRACE"`
	Seed  uint64   `help:"Seed of the built-in pairs." default:"1"`

	cli.Contract `group:"Contract"`
	Output       output `embed:"" group:"Output"`
}

func (c *syncCommand) Run(ctx context.Context, stdout, stderr io.Writer) (err error) {
	var e bench.Sync
	if e.Config, err = c.Config(playout.PBC); err != nil {
		return err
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

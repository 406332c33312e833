package main

import (
	"context"
	"io"

	"github.com/avsync/avsync/bench"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/playout"
)

type videoCommand struct {
	Seed uint64 `help:"Seed of the losses." default:"1"`

	cli.Contract `group:"Contract"`
	Output       output `embed:"" group:"Output"`
}

func (c *videoCommand) Run(ctx context.Context, stdout, stderr io.Writer) error {
	cfg, err := c.Config(playout.PBC)
	if err != nil {
		return err
	}
	return c.Output.run(stdout, stderr, func(o bench.Options) (result, error) {
		return bench.Video{Options: o, Config: cfg, Seed: c.Seed}.Run(ctx)
	})
}

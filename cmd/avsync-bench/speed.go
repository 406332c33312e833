package main

import (
	"context"
	"io"
	"time"

	"github.com/avsync/avsync/bench"
	"github.com/avsync/avsync/cmd/internal/cli"
)

type speedCommand struct {
	Each    time.Duration `help:"How long to time each case." default:"300ms"`
	Streams int           `help:"Streams to play at once, up to 100,000." default:"10000"`

	Output output `embed:"" group:"Output"`
}

func (c *speedCommand) Run(ctx context.Context, stdout, stderr io.Writer) error {
	if c.Each <= 0 || c.Each > time.Minute {
		return cli.Usagef("--each %v is not between 0 and 1m", c.Each)
	}
	if c.Streams < 1 || c.Streams > 100_000 {
		return cli.Usagef("--streams %d is not between 1 and 100,000", c.Streams)
	}
	return c.Output.run(stdout, stderr, func(o bench.Options) (result, error) {
		return bench.Speed{Options: o, Each: c.Each, Streams: c.Streams}.Run(ctx)
	})
}

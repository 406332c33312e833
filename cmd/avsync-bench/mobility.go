package main

import (
	"context"
	"io"

	"github.com/avsync/avsync/bench"
	"github.com/avsync/avsync/cmd/internal/cli"
)

type mobilityCommand struct {
	Files []string `arg:"" optional:"" help:"Topologies, as for tree, for moves within a scope. By default, graphs like the papers', for all the methods."`
	Moves int      `help:"How many moves to try for each size of group." default:"12"`
	Seed  uint64   `help:"Seed of generated graphs, of members and of moves." default:"1"`

	Output output `embed:"" group:"Output"`
}

func (c *mobilityCommand) Run(ctx context.Context, stdout, stderr io.Writer) error {
	if c.Moves < 1 || c.Moves > 1000 {
		return cli.Usagef("--moves %d is not from 1 to 1000", c.Moves)
	}
	graphs, err := graphFlags{Seed: c.Seed}.load(c.Files, stderr)
	if err != nil {
		return err
	}
	return c.Output.run(stdout, stderr, func(o bench.Options) (result, error) {
		return bench.Mobility{Options: o, Graphs: graphs, Moves: c.Moves, Seed: c.Seed}.Run(ctx)
	})
}

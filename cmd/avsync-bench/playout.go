package main

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/avsync/avsync/bench"
	"github.com/avsync/avsync/bench/replay"
	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/playout"
)

type playoutCommand struct {
	Files   []string `arg:"" optional:"" help:"Traces: CSV, ping -D, irtt or captures. By default, the built-in scenarios."`
	Policy  []string `help:"Run only these policies." placeholder:"NAME"`
	Compare []string `help:"Show another system's figures beside ours; the ratios are to the first." placeholder:"FIGURES.csv" sep:"none"`
	Seed    uint64   `help:"Seed of the built-in scenarios." default:"1"`

	Sound        soundFlags `embed:"" group:"Sound"`
	cli.Contract `group:"Contract"`
	Output       output `embed:"" group:"Output"`
}

func (c *playoutCommand) Run(ctx context.Context, stdout, stderr io.Writer) (err error) {
	var e bench.Playout
	if e.Config, err = c.Config(playout.PBC); err != nil {
		return err
	}
	if len(c.Policy) == 0 {
		e.Policies = replay.Policies()
	}
	for i, name := range c.Policy {
		p, err := replay.Named(name)
		if err != nil {
			return cli.Usagef("%w", err)
		}
		if slices.Index(c.Policy, name) == i {
			e.Policies = append(e.Policies, p)
		}
	}
	if c.Sound.wanted() {
		sound, err := c.Sound.load(ctx)
		if err != nil {
			return err
		}
		sound.Heard = func([]float32) error { return ctx.Err() }
		plain := len(e.Policies)
		for _, p := range e.Policies {
			var heard replay.Policy
			if heard, err = through(sound, p.Name); err == nil {
				e.Policies = append(e.Policies, heard)
			}
		}
		if len(e.Policies) == plain {
			return err
		}
	}
	for _, path := range c.Compare {
		figures, err := bench.ReadFigures(path)
		if err != nil {
			return err
		}
		e.Others = append(e.Others, figures...)
	}
	if e.Traces, err = readTraces(c.Files, c.Seed, stderr); err != nil {
		return err
	}
	if len(c.Files) == 0 {
		e.Traces = bench.Scenarios(c.Seed)
	}
	return c.Output.run(stdout, stderr, func(o bench.Options) (result, error) {
		e.Options = o
		return e.Run(ctx)
	})
}

// readTraces reads files, or takes a built-in scenario where no file has its name.
func readTraces(paths []string, seed uint64, stderr io.Writer) ([]trace.Trace, error) {
	var traces []trace.Trace
	for _, path := range paths {
		t, err := bench.Load(path, seed)
		if err != nil {
			return nil, err
		}
		if offset := t.ClockOffset(); offset != 0 {
			fmt.Fprintf(stderr, "%s: the clocks of its two ends disagree, so delays count from the fastest packet\n", usertext.Printable(path))
		}
		name := t.Name
		for n := 2; slices.ContainsFunc(traces, func(o trace.Trace) bool { return o.Name == t.Name }); n++ {
			t.Name = fmt.Sprintf("%s (%d)", name, n)
		}
		traces = append(traces, t)
	}
	return traces, nil
}

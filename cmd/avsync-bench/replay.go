package main

import (
	"context"
	"io"
	"os"

	"github.com/avsync/avsync/bench"
	"github.com/avsync/avsync/bench/replay"
	"github.com/avsync/avsync/internal/cli"
	"github.com/avsync/avsync/playout"
)

type replayCommand struct {
	Trace  string `arg:"" help:"A trace (CSV, ping -D or irtt), or the name of a built-in scenario."`
	Policy string `help:"pbc, pbc-1998 or a baseline." default:"pbc"`
	Seed   uint64 `help:"Seed of a built-in scenario." default:"1"`

	cli.Contract `group:"Contract"`

	Events    string `help:"Write seq,send_us,recv_us,play_us for each packet; - is standard output." placeholder:"OUT.csv" group:"Output"`
	JSON      bool   `name:"json" help:"Print JSON in place of a table." group:"Output"`
	Overwrite bool   `help:"Replace a file that an earlier run did not write." group:"Output"`
}

func (c *replayCommand) Run(_ context.Context, stdout, stderr io.Writer) error {
	cfg, err := c.Config(playout.PBC)
	if err != nil {
		return err
	}
	policy, err := replay.Named(c.Policy)
	if err != nil {
		return cli.Usagef("%w", err)
	}
	if sameFile(c.Trace, c.Events) {
		return cli.Usagef("--events would replace the trace %s", c.Trace)
	}
	traces, err := readTraces([]string{c.Trace}, c.Seed, stderr)
	if err != nil {
		return err
	}
	schedule, err := policy.Play(traces[0], cfg)
	if err != nil {
		return err
	}
	if c.Events == "-" {
		err, stdout = schedule.WriteCSV(stdout), stderr
	} else if c.Events != "" {
		err = c.save(c.Events, replay.CSVHeader, schedule.WriteCSV)
	}
	if err != nil {
		return err
	}
	figures := bench.FiguresOf(policy.Name, schedule)
	if c.JSON {
		return writeJSON(stdout, figures)
	}
	return (&bench.PlayoutResult{Figures: []bench.Figures{figures}}).Page().WriteText(stdout)
}

func (c *replayCommand) save(path, signature string, write func(io.Writer) error) error {
	draft, err := cli.NewDraft(path, signature, c.Overwrite)
	if err != nil {
		return err
	}
	defer draft.Discard()
	return draft.Write(write)
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && first.Mode().IsRegular() && os.SameFile(first, second)
}

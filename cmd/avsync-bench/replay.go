package main

import (
	"cmp"
	"context"
	"io"
	"path/filepath"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/bench"
	"github.com/avsync/avsync/bench/replay"
	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/internal/media/wav"
	"github.com/avsync/avsync/playout"
)

type replayCommand struct {
	Trace  string `arg:"" help:"A trace (CSV, ping -D, irtt or a capture), or the name of a built-in scenario."`
	Policy string `help:"pbc, pbc-1998 or a baseline." default:"pbc"`
	Seed   uint64 `help:"Seed of a built-in scenario." default:"1"`

	Sound soundFlags `embed:"" group:"Sound"`
	WAV   string     `name:"wav" help:"Write what the renderer plays; implies --audio." placeholder:"OUT.wav" group:"Sound"`

	cli.Contract `group:"Contract"`

	Events    string `help:"Write seq,send_us,recv_us,play_us for each packet; - is standard output." placeholder:"OUT.csv" group:"Output"`
	JSON      bool   `name:"json" help:"Print JSON in place of a table." group:"Output"`
	Overwrite bool   `help:"Replace a WAV file, or another that an earlier run did not write." group:"Output"`
}

func (c *replayCommand) Run(ctx context.Context, stdout, stderr io.Writer) error {
	cfg, err := c.Config(playout.PBC)
	if err != nil {
		return err
	}
	policy, err := replay.Named(c.Policy)
	if err != nil {
		return cli.Usagef("%w", err)
	}
	if c.WAV != "" && filepath.Clean(c.WAV) == filepath.Clean(c.Events) {
		return cli.Usagef("--wav and --events are both %s", c.WAV)
	}
	for _, input := range []string{c.Trace, c.Sound.Sound} {
		if cli.SameFile(input, c.Events) || cli.SameFile(input, c.WAV) {
			return cli.Usagef("an output would replace the input %s", input)
		}
	}
	traces, err := readTraces([]string{c.Trace}, c.Seed, stderr)
	if err != nil {
		return err
	}
	var schedule replay.Schedule
	if c.Sound.wanted() || c.WAV != "" {
		policy.Name += replay.ThroughAudio
		schedule, err = c.hear(ctx, traces[0], cfg, cli.NewProgress(stderr))
	} else {
		schedule, err = policy.Play(traces[0], cfg)
	}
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
		return cli.WriteJSON(stdout, figures)
	}
	return (&bench.PlayoutResult{Figures: []bench.Figures{figures}}).Page().WriteText(stdout)
}

// hear plays a trace through the renderer.
func (c *replayCommand) hear(ctx context.Context, t trace.Trace, cfg playout.Config, progress *cli.Progress) (schedule replay.Schedule, _ error) {
	defer progress.Clear()
	sound, err := c.Sound.load(ctx)
	if err != nil {
		return schedule, err
	}
	play := func(w io.Writer) error {
		file, err := wav.NewWriter(w, audio.Format{Rate: sound.Rate, Channels: 1})
		if err != nil {
			return err
		}
		pulled := 0
		sound.Heard = func(samples []float32) error {
			pulled += len(samples)
			progress.Show(pulled/sound.Rate, int(t.Length().Seconds())+1, "seconds")
			return cmp.Or(ctx.Err(), file.Write(samples))
		}
		policy, err := through(sound, c.Policy)
		if err == nil {
			schedule, err = policy.Play(t, cfg)
		}
		return cmp.Or(err, file.Finish())
	}
	if c.WAV == "" {
		err = play(io.Discard)
	} else {
		err = c.save(c.WAV, "", play)
	}
	return schedule, err
}

func (c *replayCommand) save(path, signature string, write func(io.Writer) error) error {
	draft, err := cli.NewDraft(path, signature, c.Overwrite)
	if err != nil {
		return err
	}
	defer draft.Discard()
	return draft.Write(write)
}

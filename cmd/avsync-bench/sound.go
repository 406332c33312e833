package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/bench/replay"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/source"
	"github.com/avsync/avsync/playout"
)

// soundFlags says whether to play through the audio renderer, and what.
type soundFlags struct {
	Audio bool   `help:"Play speech through the audio renderer, pulled every 10 ms."`
	Sound string `help:"Play the first 10 minutes of this file instead; implies --audio." placeholder:"FILE"`
}

func (f soundFlags) wanted() bool { return f.Audio || f.Sound != "" }

// through returns one of our policies as heard through the renderer.
func through(sound replay.Sound, policy string) (replay.Policy, error) {
	if _, err := (playout.Config{Policy: playout.Policy(policy)}).Resolve(); err != nil {
		return replay.Policy{}, cli.Usagef("the renderer follows only %s and %s; for a fixed delay, set --min-delay and --max-delay to it", playout.PBC, playout.PBC1998)
	}
	return sound.Policy(playout.Policy(policy)), nil
}

// load returns the sound to play, which is the first channel of any file.
func (f soundFlags) load(ctx context.Context) (replay.Sound, error) {
	if f.Sound == "" {
		return replay.Sound{Rate: replay.DefaultRate}, nil
	}
	src, err := source.Open(ctx, f.Sound, source.Options{})
	if err != nil {
		return replay.Sound{}, err
	}
	defer func() { _ = src.Close() }()
	for track, format := range src.Tracks() {
		if format.Kind == media.Audio {
			sound, err := readSound(src, track, format)
			if err != nil {
				err = fmt.Errorf("%s: %w", f.Sound, err)
			}
			return sound, err
		}
	}
	return replay.Sound{}, fmt.Errorf("%s has no sound", f.Sound)
}

func readSound(src source.Source, want int, format media.Format) (replay.Sound, error) {
	sound := replay.Sound{Rate: format.ClockRate}
	decode, err := audio.NewDecoder(audio.Codec(format.Codec), audio.Format{Rate: format.ClockRate, Channels: format.Channels})
	if err != nil {
		return sound, err
	}
	for {
		track, frame, err := src.Read()
		switch ended := errors.Is(err, io.EOF) || frame.PTS >= 10*time.Minute; {
		case ended && len(sound.Samples) == 0:
			return sound, errors.New("its sound is empty")
		case ended:
			return sound, nil
		case err != nil:
			return sound, err
		case track != want:
			continue
		}
		samples, err := decode(frame.Data)
		if err != nil {
			return sound, err
		}
		for i := 0; i < len(samples); i += format.Channels {
			sound.Samples = append(sound.Samples, samples[i])
		}
	}
}

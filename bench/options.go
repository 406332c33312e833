package bench

import (
	"context"
	"math"
	"time"
)

// Options are common to all experiments. The zero value works.
type Options struct {
	// Charts adds plots to the result's page, which takes more time and memory.
	Charts bool
	// Progress is told of each step before it is run.
	Progress func(done, total int, step string)
}

// steps counts off the steps of an experiment.
type steps struct {
	Options
	done, total int
}

// next announces a step, or returns the reason to stop.
func (s *steps) next(ctx context.Context, name string) error {
	if s.Progress != nil {
		s.Progress(s.done, s.total, name)
	}
	s.done++
	return ctx.Err()
}

func millis(d time.Duration) float64 { return float64(d) / float64(ms) }

func round(v float64) float64 { return math.Round(v*1000) / 1000 }

package cli

import (
	"time"

	"github.com/avsync/avsync/playout"
)

// Contract is the flags that set what a playback clock aims for.
type Contract struct {
	Profile   playout.Profile `help:"conversation keeps the delay low; listening finds a steady one that rides out stalls, for lectures, television and music." default:"conversation" placeholder:"NAME"`
	MaxError  time.Duration   `help:"How late a frame may be and still be played (default 2ms)." placeholder:"2ms"`
	MaxJitter time.Duration   `help:"Deviation allowed in that; at most half of it (default 0.4 of it)." placeholder:"0.8ms"`
	MaxLoss   Share           `help:"Share of frames that may be discarded as late." default:"1%"`
	MinDelay  time.Duration   `help:"Shortest that a stream's clock makes the fastest frames wait." placeholder:"0s"`
	MaxDelay  *time.Duration  `help:"Longest that it does (default 2s)." placeholder:"2s"`
}

// Config returns the configuration that the flags give a policy, or a [UsageError].
func (c Contract) Config(policy playout.Policy) (playout.Config, error) {
	cfg := playout.Config{
		Contract: playout.Contract{MaxError: c.MaxError, MaxJitter: c.MaxJitter, MaxLoss: float64(c.MaxLoss)},
		Policy:   policy,
		Profile:  c.Profile,
		MinDelay: c.MinDelay,
	}
	if c.MaxDelay != nil {
		if cfg.MaxDelay = *c.MaxDelay; cfg.MaxDelay == 0 {
			return cfg, Usagef("--max-delay must be more than 0")
		}
	}
	if _, err := cfg.Resolve(); err != nil {
		return cfg, Usagef("%w", err)
	}
	return cfg, nil
}

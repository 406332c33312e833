package replay

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/playout"
)

// Policy is a way to play a trace.
type Policy struct {
	Name string
	// Play returns the schedule. Only our own policies read the configuration.
	Play func(trace.Trace, playout.Config) (Schedule, error)
}

const speexName = "speex"

// Policies returns ours, the default first, and then the baselines. speexdsp is
// among them when built with the tag speex.
func Policies() []Policy {
	return append([]Policy{
		own(playout.PBC),
		own(playout.PBC1998),
		baseline("fixed-200ms", func(t trace.Trace) Schedule { return fixed(t, 200*time.Millisecond) }),
		baseline("best-fixed", bestFixed),
		baseline("mean-4dev", meanDeviation),
		baseline("pion", pion),
	}, speexPolicies()...)
}

// Named returns the policy with this name.
func Named(name string) (Policy, error) {
	var names []string
	for _, p := range Policies() {
		if p.Name == name {
			return p, nil
		}
		names = append(names, p.Name)
	}
	if name == speexName {
		return Policy{}, errors.New("this build has no speexdsp; install libspeexdsp-dev and build with -tags speex")
	}
	return Policy{}, fmt.Errorf("unknown policy %q; use one of %s", name, strings.Join(names, ", "))
}

func own(policy playout.Policy) Policy {
	return Policy{string(policy), func(t trace.Trace, cfg playout.Config) (Schedule, error) {
		cfg.Policy = policy
		schedules, err := Group(Stream{Trace: t, Config: cfg})
		if err != nil {
			return Schedule{}, err
		}
		return schedules[0], nil
	}}
}

func baseline(name string, play func(trace.Trace) Schedule) Policy {
	return Policy{name, func(t trace.Trace, _ playout.Config) (Schedule, error) { return play(t), nil }}
}

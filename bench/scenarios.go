package bench

import (
	"time"

	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/internal/netsim"
)

const (
	ms = time.Millisecond
	// testbedLength is that of Liu's experiments (2.2.1).
	testbedLength  = 1000 * time.Second
	scenarioLength = 5 * time.Minute
)

func gamma(d netsim.Delay) trace.Effect { return trace.Gamma(d.Mean, d.Deviation) }

// Scenarios returns the built-in traces. The first two are Liu's experiments
// with audio (2.2.2); the third, with video, is the first of [Pairs].
func Scenarios(seed uint64) []trace.Trace {
	var traces []trace.Trace
	add := func(name string, length time.Duration, effects ...trace.Effect) {
		traces = append(traces, trace.Generate(name, length, trace.Interval, seed<<8+uint64(len(traces)), effects...))
	}
	add("liu-quiet", testbedLength, gamma(netsim.TestbedAudio))
	// The thesis gives five minutes of background traffic, but no figures for it.
	add("liu-loaded", testbedLength, gamma(netsim.TestbedAudio), trace.During(350*time.Second, 650*time.Second, trace.Gamma(20*ms, 6*ms)))
	add("wide-gamma", scenarioLength, trace.Gamma(80*ms, 30*ms))
	add("heavy-tail", scenarioLength, trace.Gamma(15*ms, ms), trace.HeavyTail(8*ms, 1.8), trace.InOrder)
	add("short-spikes", scenarioLength, trace.Gamma(8*ms, 4*ms), trace.Spikes(4*time.Second, 50*ms, 20))
	add("long-spikes", scenarioLength, trace.Gamma(30*ms, 6*ms), trace.Spikes(30*time.Second, 700*ms, 6))
	add("congestion", scenarioLength, trace.Gamma(40*ms, 8*ms), trace.During(time.Minute, 3*time.Minute, trace.Spikes(2*time.Second, 200*ms, 2)), trace.InOrder)
	add("steps", scenarioLength, trace.Gamma(25*ms, 5*ms), trace.Steps(15*time.Second, 40*ms), trace.BurstyLoss(0.005, 3))
	add("slow-clock", scenarioLength, trace.Gamma(20*ms, 4*ms), trace.Drift(200))
	add("fast-clock", scenarioLength, trace.Gamma(80*ms, 4*ms), trace.Drift(-200))
	add("bursty-loss", scenarioLength, trace.Gamma(30*ms, 8*ms), trace.BurstyLoss(0.03, 4))
	return traces
}

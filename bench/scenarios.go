package bench

import (
	"errors"
	"io/fs"
	"time"

	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/internal/sim/netsim"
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

// Load reads a trace file. If there is none, path may name one of the [Scenarios].
func Load(path string, seed uint64) (trace.Trace, error) {
	t, err := trace.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		for _, s := range Scenarios(seed) {
			if s.Name == path {
				return s, nil
			}
		}
	}
	return t, err
}

// pictureInterval is that of 25 frames a second.
const pictureInterval = 40 * ms

// Pairs returns the built-in pairs. The first is Liu's experiment with audio and video (2.2.3).
func Pairs(seed uint64) []Pair {
	pair := func(name string, length time.Duration, audio, video netsim.Delay, shared ...trace.Effect) Pair {
		return Pair{
			Name:  name,
			Audio: trace.Generate(name, length, trace.Interval, seed, append([]trace.Effect{gamma(audio)}, shared...)...),
			Video: trace.Generate(name, length, pictureInterval, ^seed, append([]trace.Effect{gamma(video)}, shared...)...),
		}
	}
	audio, video := netsim.TestbedAudio, netsim.TestbedVideo
	stalls := trace.Generate("shared-stalls", scenarioLength, trace.Interval, seed, trace.Gamma(30*ms, 6*ms), trace.Spikes(20*time.Second, 200*ms, 6))
	return []Pair{
		pair("liu-av", testbedLength, audio, video),
		pair("slow-clock", testbedLength, audio, video, trace.Drift(500)),
		pair("fast-clock", testbedLength, audio, video, trace.Drift(-500)),
		pair("late-video", scenarioLength, audio, netsim.Delay{Mean: 250 * ms, Deviation: 30 * ms}),
		pair("late-audio", scenarioLength, netsim.Delay{Mean: 150 * ms, Deviation: 15 * ms}, netsim.Delay{Mean: 30 * ms, Deviation: 8 * ms}),
		OnePath(stalls),
	}
}

// TwoPaths returns the pair whose sound meets one trace and whose picture
// meets another. They start together.
func TwoPaths(audio, video trace.Trace) Pair {
	return Pair{Name: audio.Name + " + " + video.Name, Audio: restart(audio, trace.Interval, 0), Video: restart(video, pictureInterval, 0)}
}

// OnePath returns the pair whose streams both meet a trace, with the picture as
// much behind the sound as on Liu's testbed.
func OnePath(t trace.Trace) Pair {
	return Pair{Name: t.Name, Audio: restart(t, trace.Interval, 0), Video: restart(t, pictureInterval, netsim.TestbedVideo.Mean-netsim.TestbedAudio.Mean)}
}

// restart resamples a trace from time 0, on one clock, with some more delay.
func restart(t trace.Trace, step, extra time.Duration) trace.Trace {
	extra -= t.ClockOffset()
	t = t.Resample(step)
	for i, p := range t.Packets {
		if !p.Lost() {
			t.Packets[i].Recv += extra
		}
	}
	return t
}

package diagnosis

import (
	"strings"
	"testing"
	"time"
)

// traceOf returns that of a call with a packet every 20 ms, each of which change may alter.
func traceOf(length time.Duration, change func(n int, p *Packet)) *Trace {
	var t Trace
	for n := range int(length / (20 * ms)) {
		p := Packet{Arrival: time.Duration(n) * 20 * ms, Sequence: uint16(n), Timestamp: 160 * uint32(n), ClockRate: 8000}
		change(n, &p)
		t.Add(p)
	}
	return &t
}

func TestOddStreamsAreClean(t *testing.T) {
	for name, change := range map[string]func(int, *Packet){
		"timestamps leap":    func(n int, p *Packet) { p.Timestamp += uint32(n/500) * 4000 },
		"timestamps go back": func(n int, p *Packet) { p.Timestamp -= uint32(n/500) * 4000 },
		"numbers restart":    func(n int, p *Packet) { p.Sequence += uint16(n/500) * 20000 },
		"one early timestamp": func(n int, p *Packet) {
			if n == 700 {
				p.Timestamp += 800
			}
		},
		"silences": func(n int, p *Packet) {
			p.Timestamp, p.Arrival = p.Timestamp+uint32(n/100)*16000, p.Arrival+time.Duration(n/100)*2*time.Second
		},
		"B-frames": func(n int, p *Packet) {
			p.Video, p.Timestamp = true, 160*uint32(n+[]int{7, -1, -1, -1, -1, -1, -1, -1}[n%8])
		},
	} {
		if v := traceOf(time.Minute, change).Diagnose(Facts{}); v.Cause != Clean || v.Lost != 0 {
			t.Errorf("%s: %v", name, v)
		}
	}
}

func TestAQueueKeepsItsHeightInALongCall(t *testing.T) {
	trace := traceOf(3*time.Hour, func(_ int, p *Packet) {
		p.Arrival += p.Arrival/10000 + max(30*time.Second-(p.Arrival-time.Hour).Abs(), 0)/10
	})
	v := trace.Diagnose(Facts{})
	if v.Cause != Congestion || v.From < 3400 || v.To > 3800 || len(trace.frames.timeline.periods) > maxPeriods {
		t.Errorf("%v, in %d periods", v, len(trace.frames.timeline.periods))
	}
	if drift := v.Baseline.At(10000 * time.Second); (drift - time.Second).Abs() > 5*ms {
		t.Errorf("the baseline rises by %v, want 1s", drift)
	}
}

func TestOneOutageHasNoAverage(t *testing.T) {
	v := traceOf(time.Minute, func(n int, p *Packet) {
		if n >= 1000 {
			p.Sequence, p.Timestamp, p.Arrival = p.Sequence+100, p.Timestamp+16000, p.Arrival+2*time.Second
		}
	}).Diagnose(Facts{})
	if v.Cause != BurstyLoss || v.Finding != "At 22 s, 100 packets were lost in a row." {
		t.Error(v)
	}
}

func TestACleanCallsLowScoreIsExplained(t *testing.T) {
	trace := traceOf(time.Minute, func(int, *Packet) {})
	for delay, told := range map[time.Duration]bool{40 * ms: false, 900 * ms: true} {
		if v := trace.Diagnose(Facts{Delay: delay}); v.Cause != Clean || v.Score < 4 != told || strings.Contains(v.Finding, amount(delay)) != told {
			t.Errorf("with a delay of %v: %v", delay, v)
		}
	}
}

func TestEncryptionOutranksLoss(t *testing.T) {
	v := traceOf(time.Minute, func(_ int, p *Packet) { p.Sequence *= 2 }).Diagnose(Facts{Encrypted: true})
	if v.Cause != Encryption || v.Lost < 49 || v.Score > 2 {
		t.Error(v)
	}
}

func TestSmallBatchesAreNamedOnlyIfPacketsCameLate(t *testing.T) {
	trace := traceOf(time.Minute, func(_ int, p *Packet) { p.Arrival = p.Arrival.Truncate(80 * ms) })
	for facts, want := range map[Facts]Cause{{}: Clean, {Unplayed: 0.02}: Clean, {Unplayed: 0.02, Late: 0.02}: SenderPace} {
		if v := trace.Diagnose(facts); v.Cause != want {
			t.Errorf("%+v: %v", facts, v)
		}
	}
}

func TestAPathThatBunchesPacketsNowAndThenJitters(t *testing.T) {
	v := traceOf(time.Minute, func(_ int, p *Packet) { p.Arrival = max(p.Arrival, p.Arrival.Truncate(300*ms)+80*ms) }).Diagnose(Facts{})
	if v.Cause != Jitter {
		t.Error(v)
	}
}

package playout

import (
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
)

func renumbered(in []arrival) []arrival {
	for i, a := range in {
		a.SequenceNumber = uint16(i)
	}
	return in
}

func TestTimestampsEndAFrameWhenMarkersAreFalse(t *testing.T) {
	for name, marked := range map[string]func(i int) bool{
		"on every packet":  func(int) bool { return true },
		"inside the frame": func(i int) bool { return i%4 == 1 },
		"on the first too": func(i int) bool { return i%4 == 3 || i%100 == 0 },
		"never":            func(int) bool { return false },
	} {
		in := video(200, 4)
		for i := range in {
			in[i].at += time.Duration(i%4) * 3 * ms
			in[i].Marker = marked(i)
		}
		out, s := play(t, Config{Policy: PBC, Kind: Video, FrameStart: firstByteZero}, 0, in)
		if split := slices.IndexFunc(out, func(f played) bool { return len(f.Packets) != 4 }); split >= 0 || len(out) != 200 || s.Dropped != (Drops{}) {
			t.Errorf("%s: frame %d is not whole; %+v", name, split, s)
			continue
		}
		wantSteady(t, out[150:199], 49, 40*ms)
		if delay := out[198].at - 198*40*ms; delay > 90*ms || out[199].at > 199*40*ms+openGrace+10*ms {
			t.Errorf("%s: the delay is %v, and the last frame leaves at %v", name, delay, out[199].at)
		}
	}
}

func TestAFrameWithNoMarkerAndALostEndIsNotPassedOn(t *testing.T) {
	in := video(20, 3)
	for _, a := range in {
		a.Marker = false
	}
	out, s := play(t, Config{Kind: Video, FrameStart: firstByteZero}, 0, slices.Delete(in, 32, 33))
	if len(out) != 19 || s.Dropped.Incomplete != 2 || out[10].Missing != 3 {
		t.Errorf("%d frames; %+v", len(out), s)
	}
}

func TestMarkersEndFramesWhenTheTimestampStandsStill(t *testing.T) {
	in := video(100, 2)
	for _, a := range in {
		a.Timestamp = 0
	}
	if out, s := play(t, Config{Kind: Video}, 0, in); len(out) < 70 || len(out[len(out)-1].Packets) != 2 || s.Played != len(in) {
		t.Errorf("%d frames; %+v", len(out), s)
	}
}

func TestPaddingIsNoFrameAndDelaysNothing(t *testing.T) {
	for name, timestamp := range map[string]func(last uint32) uint32{
		"of the last frame": func(last uint32) uint32 { return last },
		"of the next":       func(last uint32) uint32 { return last + 90000 },
		"of zero":           func(uint32) uint32 { return 0 },
	} {
		var in []arrival
		for _, a := range video(20, 2) { // a picture each second
			a.at, a.Timestamp = 25*a.at, 25*a.Timestamp
			in = append(in, a)
			for i := time.Duration(1); i < 10 && a.Marker; i++ {
				in = append(in, arrival{a.at + i*100*ms, &rtp.Packet{Header: rtp.Header{PayloadType: 96, Timestamp: timestamp(a.Timestamp)}}})
			}
		}
		out, s := play(t, Config{Policy: PBC, Kind: Video, FrameStart: firstByteZero}, 0, renumbered(in))
		wantSteady(t, out, 20, time.Second)
		bad := slices.ContainsFunc(out, func(f played) bool { return f.Missing > 0 || len(f.Packets) != 2 })
		if bad || s.Dropped != (Drops{Padding: 180}) || s.LateFrames+s.Jumps > 0 || s.Delay > 20*ms {
			t.Errorf("with the timestamp %s: %+v", name, s)
		}
	}
}

func TestPaddingInsideAFrameIsLeftOut(t *testing.T) {
	in := video(10, 3)
	in[13].Payload = nil
	if out, s := play(t, Config{Kind: Video}, 0, in); len(out) != 10 || len(out[4].Packets) != 2 || s.Dropped != (Drops{Padding: 1}) {
		t.Errorf("%+v", s)
	}
}

func TestSmallStepsOfTheTimestampsLeaveNoHole(t *testing.T) {
	for _, step := range []time.Duration{-900 * ms, -300 * ms, -60 * ms, 40 * ms, 300 * ms, 900 * ms} {
		in := audio(1000, 0, 0)
		for i, a := range in {
			a.Timestamp += uint32(max(i/150-1, 0)) * uint32(step/ms*8)
		}
		in[599].at += 21 * ms // it changes places with the first after a step
		out, s := play(t, Config{Policy: PBC, MinDelay: 70 * ms}, 0, in)
		if wantSteady(t, out, 1000, 20*ms); s.Jumps != 5 || out[300].Restart {
			t.Errorf("sound, by %v: %+v", step, s)
		}
		if step.Abs() < 300*ms {
			continue
		}
		in = video(500, 2)
		for i, a := range in {
			a.Timestamp += uint32(i/300) * uint32(step/ms*90)
		}
		out, _ = play(t, Config{Policy: PBC, Kind: Video, MinDelay: 20 * ms}, 0, in)
		wantSteady(t, out, 500, 40*ms)
	}
}

func TestAStepAtAChangeOfCodecLeavesNoHole(t *testing.T) {
	const pcma = 8
	for _, step := range []time.Duration{-600 * ms, 600 * ms} {
		in := audio(600, 0, 0)
		for _, a := range in[300:] {
			a.PayloadType, a.Timestamp = pcma, a.Timestamp+uint32(step/ms*8)
		}
		out, s := play(t, Config{Policy: PBC, MinDelay: 70 * ms}, 0, in)
		if wantSteady(t, out, 600, 20*ms); s.Jumps != 1 {
			t.Errorf("by %v: %+v", step, s)
		}
	}
}

func TestPausesAndBFramesAreNotSteps(t *testing.T) {
	sound := audio(1000, 0, 0)
	for i := range sound {
		sound[i].at += time.Duration(i/100) * 400 * ms
		sound[i].Timestamp += uint32(i/100) * 3200
	}
	if _, s := play(t, Config{Policy: PBC}, 0, stall(sound, 480, 530)); s.Jumps > 0 {
		t.Errorf("sound: %+v", s)
	}
	pictures := video(801, 1)
	for i := 1; i < len(pictures); i++ {
		pictures[i].Timestamp = 3600 * uint32((i-1)/8*8+[]int{8, 4, 2, 1, 3, 6, 5, 7}[(i-1)%8])
	}
	if _, s := play(t, Config{Policy: PBC, Kind: Video}, 0, pictures); s.Jumps > 0 {
		t.Errorf("pictures: %+v", s)
	}
}

func TestTheClockRateChangesWithThePayloadType(t *testing.T) {
	for name, origin := range map[string]uint32{"carrying on": 0, "starting afresh": 1 << 30} {
		in, timestamp := audio(600, 0, 0), uint32(0)
		for i, a := range in {
			if a.Timestamp, timestamp = timestamp, timestamp+160; i/200 == 1 {
				a.PayloadType, a.Timestamp, timestamp = 111, a.Timestamp+origin, timestamp+800
			}
		}
		out, s := play(t, Config{Policy: PBC, MinDelay: 70 * ms, ClockRates: map[uint8]int{111: 48000}}, 0, in)
		if wantSteady(t, out, 600, 20*ms); s.ClockRate != 8000 {
			t.Errorf("%s: %+v", name, s)
		}
	}
}

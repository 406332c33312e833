package playout

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
)

// resent delays the given packets, as if each had been lost and sent again.
func resent(in []arrival, by time.Duration, which ...int) []arrival {
	for _, i := range which {
		in[i].at += by
	}
	return in
}

// longestWait returns the longest time from one frame's leaving to the next's, from some frame on.
func longestWait(out []played) (longest time.Duration) {
	for i := 1; i < len(out); i++ {
		longest = max(longest, out[i].at-out[i-1].at)
	}
	return longest
}

func TestTheFirstRepairIsWaitedForAndLearnt(t *testing.T) {
	for _, start := range []func([]byte) bool{nil, firstByteZero} {
		for place := range 3 {
			in := resent(video(500, 3), 200*ms, 300+place, 900+place)
			out, s := play(t, Config{Policy: PBC, FrameStart: start}, 0, in)
			if s.Played != len(in) || s.Contract != Met {
				t.Fatalf("packet %d of a frame: %+v", place, s)
			}
			if wait := longestWait(out[110:]); wait != 40*ms || s.Delay < 200*ms || s.Delay > 210*ms {
				t.Errorf("packet %d of a frame: after the first repair, a wait of %v and a delay of %v", place, wait, s.Delay)
			}
		}
	}
}

func TestRepairsAreWaitedForWhileTheClockRateIsMeasured(t *testing.T) {
	in := resent(video(100, 3), 100*ms, 16)
	if _, s := play(t, Config{Policy: PBC}, 0, in); s.Played != len(in) {
		t.Errorf("%+v", s)
	}
}

func TestATransportStreamWaitsForRepairsAndSoundDoesNot(t *testing.T) {
	for payloadType, dropped := range map[uint8]int{33: 0, 14: 1} {
		in := resent(audio(300, 0, 0), 150*ms, 200)
		for _, a := range in {
			a.PayloadType, a.Timestamp = payloadType, a.Timestamp/160*1800
		}
		if _, s := play(t, Config{Policy: PBC}, 0, in); s.Dropped != (Drops{Late: dropped}) {
			t.Errorf("payload type %d: %+v", payloadType, s)
		}
	}
}

func TestAPathWithNoRepairsIsWaitedForOnce(t *testing.T) {
	in := video(500, 3)
	for _, lost := range []int{1201, 901, 601, 301} {
		in = slices.Delete(in, lost, lost+1)
	}
	out, s := play(t, Config{Policy: PBC, Kind: Video}, 0, in)
	if first, later := longestWait(out[:150]), longestWait(out[150:]); first < firstPatience || first > firstPatience+80*ms || later > 100*ms || s.Delay > 10*ms {
		t.Errorf("waits of %v and then %v, and a delay of %v", first, later, s.Delay)
	}
	if s.Contract != Lossy {
		t.Errorf("the contract is %s", s.Contract)
	}
}

func TestARepairThatCameTooLateIsWaitedForNextTime(t *testing.T) {
	in := resent(video(500, 3), 800*ms, 301, 601, 901)
	if _, s := play(t, Config{Policy: PBC, Kind: Video}, 0, in); s.Dropped.Late != 1 || s.Frames != 499 {
		t.Errorf("%+v", s)
	}
}

func TestWaitingKeepsWithinMaxDelay(t *testing.T) {
	out, _ := play(t, Config{Policy: PBC, Kind: Video, MaxDelay: 100 * ms}, 0, resent(video(200, 3), 300*ms, 301, 451))
	for _, f := range out {
		if f.at-f.Media > 100*ms {
			t.Fatalf("the frame of %v left at %v", f.Media, f.at)
		}
	}
}

func TestTheRepairDelayIsForgotten(t *testing.T) {
	frames := int((repairMemory + 30*time.Second) / (40 * ms))
	_, clean := play(t, Config{Policy: PBC, Kind: Video}, 0, video(frames, 2))
	if _, s := play(t, Config{Policy: PBC, Kind: Video}, 0, resent(video(frames, 2), 200*ms, 100)); s.Delay > clean.Delay+5*ms {
		t.Errorf("a delay of %v, against %v on a clean path", s.Delay, clean.Delay)
	}
}

func TestAStallIsNotTakenForARepair(t *testing.T) {
	in, rng := video(750, 3), rand.New(rand.NewPCG(1, 0))
	for i := 300; i < 375; i++ { // a second's packets come at once, out of order and behind the next
		in[i].at = 5*time.Second + time.Duration(i-300+rng.IntN(4))*100*time.Microsecond
	}
	if _, s := play(t, Config{Policy: PBC, Kind: Video}, 0, in); s.Delay > 100*ms || s.Played != len(in) {
		t.Errorf("%+v", s)
	}
}

func TestALossCostsWhatItBreaks(t *testing.T) {
	for name, tc := range map[string]struct {
		interval, broken int
		verdict          Verdict
	}{"every frame a key frame": {1, 0, Met}, "one in 10": {10, 8, Met}, "one in 50": {50, 48, Lossy}} {
		in := video(300, 2)
		for i := 0; i < len(in); i += 2 * tc.interval {
			in[i].Payload = []byte{0, 'k'}
		}
		cfg := Config{Policy: PBC, Kind: Video, FrameStart: firstByteZero, KeyFrame: func(payload []byte) bool { return len(payload) == 2 }}
		out, s := play(t, cfg, 0, slices.Delete(in, 403, 404)[2:]) // it joins at the second frame, and loses the 202nd
		marked := len(slices.DeleteFunc(slices.Clone(out), func(f played) bool { return !f.Broken }))
		if s.BrokenFrames != tc.broken || marked != tc.broken+tc.interval-1 || s.Contract != tc.verdict {
			t.Errorf("%s: %d frames are marked, and %+v", name, marked, s)
		}
		if wait := longestWait(out); tc.interval == 1 && wait > 80*ms {
			t.Errorf("a key frame waited %v for a path that has repaired nothing", wait)
		}
	}
}

func TestAStreamsFirstPacketsAreWaitedForIfItsStartIsKnown(t *testing.T) {
	for name, tc := range map[string]struct {
		first uint16
		want  []uint16
	}{
		"known":    {65535, []uint16{65535, 0, 1, 2}},
		"long ago": {60000, []uint16{1, 2}},
	} {
		b, err := NewBuffer(Config{Policy: PBC, Kind: Video})
		if err != nil {
			t.Fatal(err)
		}
		b.SetFirst(tc.first)
		var got []uint16
		start := time.Unix(1e9, 0)
		arrivals := map[time.Duration]rtp.Header{
			0:        {SequenceNumber: 1, Marker: true},
			40 * ms:  {SequenceNumber: 2, Marker: true, Timestamp: 3600},
			100 * ms: {SequenceNumber: 65535},
			101 * ms: {SequenceNumber: 0},
		}
		for at := time.Duration(0); at < time.Second; at += ms {
			if header, ok := arrivals[at]; ok {
				b.Push(start.Add(at), &rtp.Packet{Header: header, Payload: []byte{1}})
			}
			for f, ok := b.Pop(start.Add(at)); ok; f, ok = b.Pop(start.Add(at)) {
				for _, p := range f.Packets {
					got = append(got, p.SequenceNumber)
				}
			}
		}
		if s := b.Stats(); !slices.Equal(got, tc.want) || s.Lost != 0 || s.Packets != len(arrivals) {
			t.Errorf("%s: played %v, with %+v", name, got, s)
		}
	}
}

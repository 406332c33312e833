package intermedia

import (
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

func wantDelay(t *testing.T, s *simStream, at, want time.Duration) {
	t.Helper()
	if got := s.delayAt(at); (got - want).Abs() > 2*ms { // the clock may settle anywhere within MaxError
		t.Fatalf("delay at %v is %v, want %v", at, got, want)
	}
}

func TestGroupReadsAsItsSlowestMember(t *testing.T) {
	streams := []*simStream{simAudio(fixed(10*ms), 0), simVideo(fixed(200*ms), 0), simVideo(fixed(80*ms), 0)}
	simulate(t, 3*sec, streams)
	for _, s := range streams {
		wantDelay(t, s, 2*sec, 200*ms)
	}
	if got := streams[0].member.Status(); got.Alignment != ByReports || (got.Hold-190*ms).Abs() > ms {
		t.Errorf("status %+v", got)
	}
}

func TestModesAndOffsetChangeWhilePlaying(t *testing.T) {
	audio, video := simAudio(fixed(10*ms), 0), simVideo(fixed(80*ms), 0)
	audio.delay = func(at time.Duration) time.Duration { return 10*ms - at%sec/(500*ms)*5*ms }
	simulate(t, 6*sec, []*simStream{audio, video},
		event{1 * sec, func(now time.Time) { audio.member.SetMode(now, Intramedium) }},
		event{2 * sec, func(now time.Time) { audio.member.SetMode(now, Unsynchronised) }},
		event{3 * sec, func(now time.Time) { audio.member.SetMode(now, Intermedia) }},
		event{4 * sec, func(now time.Time) { audio.member.SetOffset(now, 30*ms) }},
		event{5 * sec, func(now time.Time) { video.member.Leave(now) }},
	)
	for i, want := range []time.Duration{80 * ms, 10 * ms, 5 * ms, 80 * ms, 110 * ms, 10 * ms} {
		at := time.Duration(i)*sec + 700*ms
		wantDelay(t, audio, at, want)
		wantDelay(t, video, at, 80*ms)
	}
	if len(audio.frames) != 300 {
		t.Errorf("%d of 300 audio frames were played", len(audio.frames))
	}
}

func TestStoppedStreamHoldsNobodyBack(t *testing.T) {
	audio, video := simAudio(fixed(10*ms), 0), simVideo(fixed(300*ms), 0)
	video.stop = 2 * sec
	simulate(t, 10*sec, []*simStream{audio, video})
	wantDelay(t, audio, sec, 300*ms)
	wantDelay(t, audio, 9*sec, 10*ms)
}

func TestStreamsThatDriftApartStayInStep(t *testing.T) {
	audio, video := simAudio(fixed(10*ms), 0), simVideo(fixed(80*ms), 0)
	audio.drift, video.drift = 500e-6, -500e-6
	simulate(t, 300*sec, []*simStream{audio, video})
	if worst := percentile(skews(audio, video, 10*sec, 300*sec), 0.99); worst > 3*ms {
		t.Errorf("skew reaches %v", worst)
	}
}

func TestFaultyReports(t *testing.T) {
	for name, tc := range map[string]struct {
		alter     func(at time.Duration, sr *rtcp.SenderReport)
		both      bool
		alignment Alignment
		rejected  int
	}{
		"one outlier": {func(at time.Duration, sr *rtcp.SenderReport) {
			if at == 10*sec {
				sr.NTPTime += 1 << 30
			}
		}, false, ByReports, 1},
		"the wall clock steps": {func(at time.Duration, sr *rtcp.SenderReport) {
			if at >= 10*sec {
				sr.NTPTime -= 3600 << 32
			}
		}, true, ByReports, 0},
		"all zero":             {func(_ time.Duration, sr *rtcp.SenderReport) { *sr = rtcp.SenderReport{} }, true, ByArrival, 15},
		"unrelated wall clock": {func(_ time.Duration, sr *rtcp.SenderReport) { sr.NTPTime += 3600 << 32 }, false, ByArrival, 0},
	} {
		t.Run(name, func(t *testing.T) {
			audio, video := simAudio(fixed(10*ms), 0), simVideo(fixed(80*ms), 0)
			if audio.alter = tc.alter; tc.both {
				video.alter = tc.alter
			}
			simulate(t, 30*sec, []*simStream{audio, video})
			if got := audio.member.Status(); got.Alignment != tc.alignment || got.Rejected != tc.rejected {
				t.Errorf("status %+v", got)
			}
			want := map[Alignment]time.Duration{ByReports: 80 * ms, ByArrival: 10 * ms}[tc.alignment]
			for at := sec; at < 29*sec; at += 100 * ms {
				wantDelay(t, audio, at, want)
			}
		})
	}
}

func TestWithoutReportsTheSteadierStreamStillWaits(t *testing.T) {
	audio, video := simAudio(fixed(10*ms), 0), simVideo(fixed(0), 0)
	audio.noReports, video.noReports = true, true
	video.delay = func(at time.Duration) time.Duration { return 40*ms - at/(40*ms)%2*30*ms }
	simulate(t, 3*sec, []*simStream{audio, video})
	wantDelay(t, audio, 2*sec, 40*ms)
	if _, ok := audio.member.Captured(0); ok {
		t.Error("a capture time is known without reports")
	}
}

func TestReportsThatAreAllWrongAreGivenUp(t *testing.T) {
	for name, alter := range map[string]func(at time.Duration, sr *rtcp.SenderReport){
		"a fixed timestamp":  func(at time.Duration, sr *rtcp.SenderReport) { sr.RTPTime -= uint32(at * 8000 / sec) },
		"a fixed wall clock": func(at time.Duration, sr *rtcp.SenderReport) { sr.NTPTime -= uint64(at/sec)<<32 + 1<<31 },
		"another clock rate": func(at time.Duration, sr *rtcp.SenderReport) { sr.RTPTime += uint32((at + sec) * 4000 / sec) },
	} {
		audio, video := simAudio(fixed(10*ms), 0), simVideo(fixed(80*ms), 0)
		audio.alter = alter
		simulate(t, 30*sec, []*simStream{audio, video})
		if s := audio.member.Status(); s.Alignment != ByArrival || s.Rejected != s.Reports || max(audio.delayAt(10*sec), video.delayAt(10*sec)) > 90*ms {
			t.Errorf("%s: %+v, with delays of %v and %v", name, s, audio.delayAt(10*sec), video.delayAt(10*sec))
		}
	}
}

func TestPicturesThatAreSecondsApartHoldNoSoundBack(t *testing.T) {
	var group Group
	sound, _ := playout.NewBuffer(playout.Config{})
	slides, _ := playout.NewBuffer(playout.Config{Kind: playout.Video, MinDelay: 300 * ms})
	audio, video, start := group.Add(sound), group.Add(slides), time.Unix(1e9, 0)
	for i := range 1500 {
		now := start.Add(time.Duration(i) * 20 * ms)
		if audio.Push(now, &rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(i), Timestamp: uint32(160 * i)}, Payload: []byte{0}}); i%200 == 0 {
			video.Push(now, &rtp.Packet{Header: rtp.Header{PayloadType: 96, Marker: true, SequenceNumber: uint16(i / 200), Timestamp: uint32(1800 * i)}, Payload: []byte{0}})
		}
		if hold := audio.Status().Hold; hold > 0 {
			t.Fatalf("after %d packets the sound is held for %v", i, hold)
		}
	}
}

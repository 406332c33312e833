package audio

import (
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/sim/netsim"
	"github.com/avsync/avsync/internal/sim/voice"
)

func mono(rate int) Config { return Config{Input: Format{rate, 1}} }

// ramp counts up, so that a sample tells where it is from.
func ramp(i int64, channel int) float32 { return float32((i*8+int64(channel))%(1<<22)) / (1 << 23) }

func TestSamplesPassUnchanged(t *testing.T) {
	for _, r := range []*rig{
		{Config: mono(8000)},
		{Config: Config{Input: Format{44100, 2}}, pull: 23 * ms},
		{Config: Config{Input: Format{48000, 8}}, packet: 125 * time.Microsecond, pull: ms},
		{Config: mono(16000), packet: 60 * ms, pull: 100 * ms, latency: 300 * ms},
	} {
		r.signal = ramp
		r.start(t).run(16 * sec)
		out, channels := r.run(2*sec), r.Input.Channels
		first := int64(out[0]*(1<<23)) / 8
		for i, v := range out {
			if want := ramp(first+int64(i/channels), i%channels); v != want {
				t.Fatalf("%+v: sample %d is %v, want %v; %+v", r.Input, i, v, want, r.renderer.Stats())
			}
		}
		if s := r.renderer.Stats(); s.Underruns > 0 || r.worstPicture() > ms {
			t.Errorf("%+v: the picture is %v off; %+v", r.Input, r.worstPicture(), s)
		}
	}
}

// swing holds the group back so that sound lasts 20% longer for 3 s, and then runs 20% faster for 2.5 s.
func swing(now time.Duration) time.Duration {
	now %= 5500 * ms
	return min(now/6, (5500*ms-now)/5)
}

func TestStretchingKeepsThePitch(t *testing.T) {
	for _, rate := range []int{8000, 16000, 44100, 48000} {
		r := (&rig{Config: mono(rate), signal: tone(440, rate), later: swing}).start(t)
		r.run(5500 * ms)
		for _, length := range []time.Duration{3 * sec, 2500 * ms} {
			before := r.renderer.Stats()
			got := frequency(r.run(length), rate)
			s := r.renderer.Stats()
			moved := (s.Added - before.Added) - (s.Removed - before.Removed)
			t.Logf("%d Hz: %.2f Hz with %v added", rate, got, moved)
			if math.Abs(got-440) > 4.4 || moved.Abs() < 450*ms || s.Concealed > 0 {
				t.Errorf("%d Hz: the tone is %.1f Hz with %v added; %+v", rate, got, moved, s)
			}
		}
	}
}

func TestSoundIsStretchedByAtMostAQuarterAndPausesFirst(t *testing.T) {
	drop := func(now time.Duration) time.Duration { return map[bool]time.Duration{true: 380 * ms}[now < 5*sec] }
	for name, tc := range map[string]struct {
		signal      signal
		least, most time.Duration
	}{
		"tone":    {tone(200, 16000), 220 * ms, 265 * ms}, // a quarter of a second, and a splice
		"silence": {func(int64, int) float32 { return 0 }, 360 * ms, 390 * ms},
	} {
		r := (&rig{Config: mono(16000), signal: tc.signal, later: drop}).start(t)
		r.run(5 * sec)
		before := r.renderer.Stats()
		r.run(sec)
		if s := r.renderer.Stats(); s.Removed-before.Removed < tc.least || s.Removed-before.Removed > tc.most || s.Cut > 0 {
			t.Errorf("%s: %v removed in a second; %+v", name, s.Removed-before.Removed, s)
		}
	}
}

func TestNothingClicks(t *testing.T) {
	for _, rate := range []int{8000, 22050, 48000} {
		for name, sound := range map[string]signal{
			"440 Hz": tone(440, rate), "97 Hz": tone(97, rate), "speech": looped(voice.Speak(rate, 40*sec, 3)),
		} {
			clean := make([]float32, 30*rate)
			for i := range clean {
				clean[i] = sound(int64(i), 0)
			}
			for harm, r := range map[string]*rig{
				"5% loss":         {path: lossy()},
				"5% loss of 1 ms": {path: lossy(), packet: ms},
				"loss and moves":  {path: lossy(), later: swing},
				"stalls":          {path: stalling(3*sec, 250*ms)},
				"pauses and cuts": {later: func(now time.Duration) time.Duration { return now / (3 * sec) % 2 * 900 * ms }},
			} {
				r.Config, r.signal = Config{Input: Format{rate, 2}}, sound
				ratio := largestStep(channel(r.start(t).run(20*sec), 1, 2)) / largestStep(clean)
				t.Logf("%s at %d Hz, %s: %.2f", name, rate, harm, ratio)
				if s := r.renderer.Stats(); ratio > 2 || s.Concealed+s.Cut == 0 {
					t.Errorf("%s at %d Hz, %s: a step of %.2f times the largest clean one; %+v", name, rate, harm, ratio, s)
				}
			}
		}
	}
}

func TestALostPacketOfAToneIsHardlyMissed(t *testing.T) {
	r := (&rig{Config: mono(48000), signal: tone(200, 48000), packet: 10 * ms, path: func(sent time.Duration, _ *rtp.Packet) time.Duration {
		return map[bool]time.Duration{true: -1}[sent == 9500*ms]
	}}).start(t)
	r.run(9 * sec)
	if got, s := distortion(r.run(sec), 48000), r.renderer.Stats(); got > -50 || s.Concealed.Round(ms) != 10*ms {
		t.Errorf("distortion %.0f dB; %+v", got, s)
	}
}

func TestPausesGetComfortNoise(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	// Talk for a second, then background at -55 dB.
	sound := func(i int64, c int) float32 {
		if i < 8000 {
			return tone(300, 8000)(i, c)
		}
		return float32(random.NormFloat64() * 0.00178)
	}
	for name, tc := range map[string]struct {
		first *rtp.Packet // of the pause
		want  float64
	}{
		"suppressed": {nil, -56},
		"described":  {&rtp.Packet{Header: rtp.Header{PayloadType: 13}, Payload: []byte{40, 20, 140}}, -40},
		"DTMF":       {&rtp.Packet{Header: rtp.Header{PayloadType: 101}, Payload: []byte{5, 10, 0x7f, 0x7f, 0x7f, 0x7f}}, -56},
	} {
		var unsent uint16
		r := &rig{Config: mono(8000), signal: sound, path: func(sent time.Duration, p *rtp.Packet) time.Duration {
			switch p.SequenceNumber -= unsent; {
			case sent == 2*sec && tc.first != nil:
				p.PayloadType, p.Payload = tc.first.PayloadType, tc.first.Payload
			case sent >= 2*sec && sent < 5*sec:
				unsent++
				return -1
			}
			return 0
		}}
		r.PayloadTypes = map[uint8]Codec{96: L24, 13: ComfortNoise}
		r.start(t).run(2200 * ms)
		got := decibels(r.run(2500 * ms))
		r.run(sec)
		if s := r.renderer.Stats(); math.Abs(got-tc.want) > 2 || s.Concealed > 0 || (s.Comfort-3*sec).Abs() > 30*ms {
			t.Errorf("%s: noise at %.1f dB, want %v; %+v", name, got, tc.want, s)
		}
	}
}

func TestAStreamThatStopsFallsSilent(t *testing.T) {
	r := (&rig{Config: mono(8000), signal: tone(440, 8000), path: func(sent time.Duration, _ *rtp.Packet) time.Duration { return min(2*sec-sent, 0) }}).start(t)
	if r.run(2200 * ms); slices.Max(r.run(sec)) != 0 || !r.renderer.Drained() {
		t.Error("music has no background, so nothing should follow it")
	}
}

func TestThePictureStaysWithTheSound(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	r := (&rig{
		Config: mono(16000), signal: tone(200, 16000), latency: 150 * ms, path: stalling(20*sec, 280*ms),
		pullLate: func() time.Duration { return time.Duration(random.Int64N(int64(20 * ms))) },
	}).start(t)
	r.run(5 * sec)
	if r.run(15 * sec); r.worstPicture() > 2*ms || r.renderer.Stats().Underruns > 0 {
		t.Errorf("with uneven pulls, the picture is %v off; %+v", r.worstPicture(), r.renderer.Stats())
	}
	// The clock has caught up a second after the stall, and the sound has not.
	r.run(1200 * ms)
	if lag := r.renderer.lag; lag < 20*ms {
		t.Errorf("the sound is only %v behind", lag)
	}
	if r.run(5 * sec); r.worstPicture() > 40*ms {
		t.Errorf("while the sound catches up, the picture is %v off", r.worstPicture())
	}
}

func TestDriftIsResampledCleanly(t *testing.T) {
	for _, tc := range []struct{ sender, device float64 }{{100e-6, 0}, {-100e-6, 0}, {0, 100e-6}} {
		r := (&rig{Config: mono(48000), signal: tone(1000, 48000), sender: tc.sender, device: tc.device}).start(t)
		r.run(5 * sec)
		settled := r.renderer.Stats()
		r.run(85 * sec)
		worst := math.Inf(-1)
		for range 30 {
			worst = max(worst, distortion(r.run(sec), 48000))
		}
		s := r.renderer.Stats()
		t.Logf("%+v: THD+N %.1f dB, drift %.1f ppm", tc, worst, 1e6*s.Drift)
		if worst > -80 || math.Abs(s.Drift-(tc.sender-tc.device)) > 3e-6 || s.Splices > settled.Splices || s.Underruns > 0 {
			t.Errorf("%+v: THD+N %.1f dB; %+v", tc, worst, s)
		}
	}
}

// TestDriftBuildsNothingUp runs for 24 simulated hours if AVSYNC_LONG is set.
func TestDriftBuildsNothingUp(t *testing.T) {
	length := 10 * time.Minute
	if os.Getenv("AVSYNC_LONG") != "" {
		length = 24 * time.Hour
	}
	draw, second := netsim.Delay{Mean: 2 * ms, Deviation: ms / 2}.Sampler(1), make([]float32, 8000)
	for i := range second {
		second[i] = tone(440, 8000)(int64(i), 0)
	}
	r := (&rig{
		Config: mono(8000), signal: looped(second), sender: 200e-6, device: -100e-6, latency: 100 * ms,
		path: func(time.Duration, *rtp.Packet) time.Duration { return draw() },
	}).start(t)
	r.run(2 * time.Minute)
	settled, worst := r.renderer.Stats(), time.Duration(0)
	for range length / time.Minute {
		r.run(time.Minute)
		worst = max(worst, r.worstPicture())
	}
	s := r.renderer.Stats()
	t.Logf("over %v: lip sync within %v, final delay %v, %+v; at first %+v", length, worst, r.soundDelay, s, settled)
	if worst > 10*ms || s.Underruns > settled.Underruns || s.Splices > settled.Splices || r.soundDelay > 150*ms {
		t.Error("the sound did not keep pace")
	}
}

func TestRatesAndChannelsAreConverted(t *testing.T) {
	for _, tc := range []struct {
		in, out Format
		hertz   float64
		want    float64 // decibels
	}{
		{Format{8000, 1}, Format{48000, 2}, 1000, -9}, {Format{44100, 2}, Format{48000, 2}, 15000, -9},
		{Format{48000, 1}, Format{8000, 1}, 3000, -9}, {Format{48000, 1}, Format{8000, 1}, 5000, -95},
	} {
		r := (&rig{Config: Config{Input: tc.in, Output: tc.out}, signal: tone(tc.hertz, tc.in.Rate)}).start(t)
		r.run(8 * sec)
		x := channel(r.run(sec), tc.out.Channels-1, tc.out.Channels)
		if got := decibels(x); got > tc.want+0.2 || tc.want > -10 && (got < tc.want-0.2 || math.Abs(frequency(x, tc.out.Rate)-tc.hertz) > 0.2) {
			t.Errorf("%+v: %.1f Hz at %.1f dB", tc, frequency(x, tc.out.Rate), got)
		}
	}
}

func TestBadConfigurations(t *testing.T) {
	member := (&rig{Config: mono(8000)}).start(t).sound
	for _, cfg := range []Config{{Codec: "G729"}, {Input: Format{Rate: 5}}, {Output: Format{Channels: 65}}, {Input: Format{Rate: 44100}}} {
		if _, err := NewRenderer(member, cfg); err == nil {
			t.Errorf("%+v was accepted", cfg)
		}
	}
}

func FuzzRenderer(f *testing.F) {
	f.Add(uint64(1), uint16(48), uint8(20))
	f.Add(uint64(2), uint16(0), uint8(0))
	f.Fuzz(func(t *testing.T, seed uint64, kilohertz uint16, packet uint8) {
		random, rate := rand.New(rand.NewPCG(seed, 0)), 1000+int(kilohertz)%96*1001
		r := &rig{
			Config: Config{Input: Format{rate, 1}, Output: Format{1000 + random.IntN(50000), 1 + random.IntN(3)}},
			signal: tone(300, rate), packet: time.Duration(packet%100+1) * ms, pull: time.Duration(1+random.IntN(50)) * ms,
			later: func(now time.Duration) time.Duration { return now * time.Duration(seed%7) % (700 * ms) },
		}
		r.path = func(_ time.Duration, p *rtp.Packet) time.Duration {
			switch random.IntN(40) {
			case 0:
				p.Timestamp += uint32(random.IntN(2*rate) - rate)
			case 1:
				p.Payload = p.Payload[:random.IntN(len(p.Payload))]
			case 2:
				p.PayloadType = 13
			case 3:
				return time.Duration(random.IntN(900)-200) * ms
			}
			return 0
		}
		for _, v := range r.start(t).run(4 * sec) {
			if !(v > -4 && v < 4) {
				t.Fatalf("a sample of %v", v)
			}
		}
	})
}

// correcting returns a function that makes the next pull of 48 kHz stereo, which
// is always being resampled for drift, and is also stretched and concealed.
func correcting(tb testing.TB) (pull func()) {
	tb.Helper()
	r := (&rig{Config: Config{Codec: L16, Input: Format{48000, 2}}}).start(tb)
	speech, packets := voice.Speak(48000, 256*20*ms, 1), make([]rtp.Packet, 256)
	for i, v := range speech {
		p, sample := &packets[i/960], int16(v*(1<<15))
		p.Payload = append(p.Payload, byte(sample>>8), byte(sample), byte(sample>>8), byte(sample))
	}
	r.renderer.cfg.Played = nil
	out, sent := make([]float32, 960), 0
	pull = func() {
		for r.now += 10 * ms; ; sent++ {
			at := trueTime(int64(sent)*960, 48000, 100e-6)
			if at += max(200*ms-at%(7*sec), 0); at > r.now {
				break
			}
			if p := &packets[sent%len(packets)]; sent%50 != 49 {
				p.PayloadType, p.SequenceNumber, p.Timestamp = 96, uint16(sent), uint32(960*sent)
				r.sound.Push(epoch.Add(at), p)
			}
		}
		r.renderer.Pull(epoch.Add(r.now), 0, out)
	}
	for range 7000 {
		pull()
	}
	if s := r.renderer.Stats(); s.Drift == 0 || s.Removed < sec || s.Concealed < 2*sec {
		tb.Fatalf("too little is being corrected: %+v", s)
	}
	return pull
}

func TestPullsAllocateNothing(t *testing.T) {
	pull := correcting(t)
	if n := testing.AllocsPerRun(1, func() {
		for range 1500 {
			pull()
		}
	}); n > 0 {
		t.Errorf("%v allocations in 1,500 pulls", n)
	}
}

func BenchmarkCorrecting(b *testing.B) {
	pull := correcting(b)
	b.ReportAllocs()
	for b.Loop() {
		pull()
	}
	b.ReportMetric(float64(10*ms)*float64(b.N)/float64(b.Elapsed()), "×realtime")
}

func TestAQuietNoteIsNotAPause(t *testing.T) {
	for _, gain := range []float32{0.02, 0.003} { // -43 and -59 dB
		quiet := func(i int64, c int) float32 { return gain * tone(440, 16000)(i, c) }
		r := (&rig{Config: mono(16000), signal: quiet, later: swing}).start(t)
		r.run(5500 * ms)
		if got := frequency(r.run(3*sec), 16000); math.Abs(got-440) > 4.4 {
			t.Errorf("at a gain of %v the tone is %.1f Hz", gain, got)
		}
	}
}

func TestPullsMayComeInLongBursts(t *testing.T) {
	r := &rig{Config: mono(8000), signal: tone(440, 8000)}
	r.pullLate = func() time.Duration { return -r.Input.duration(int(r.pulled)) % (500 * ms) }
	r.start(t).run(10 * sec)
	settled := r.renderer.Stats()
	if r.run(20 * sec); r.renderer.Stats().Concealed > settled.Concealed {
		t.Errorf("%+v, after %+v", r.renderer.Stats(), settled)
	}
}

func TestOpusPacketsWithNoSoundAreAPause(t *testing.T) {
	r := (&rig{Config: Config{Codec: Opus, Input: Format{48000, 1}}, signal: ramp, path: func(sent time.Duration, p *rtp.Packet) time.Duration {
		if p.Payload = []byte{0xf8, 0xff, 0xfe}; sent >= sec && sent < 2*sec {
			p.Payload = p.Payload[:1]
		}
		return 0
	}}).start(t)
	r.run(3 * sec)
	if s := r.renderer.Stats(); (s.Comfort-sec).Abs() > 30*ms || s.Concealed > 0 || s.Undecodable > 0 {
		t.Errorf("%+v", s)
	}
}

package playout

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
)

const ms = time.Millisecond

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

type arrival struct {
	at time.Duration
	*rtp.Packet
}

type played struct {
	at time.Duration
	Frame
}

// audio returns n PCMU packets of 20 ms that arrive with no delay.
func audio(n int, seq uint16, timestamp uint32) []arrival {
	in := make([]arrival, n)
	for i := range in {
		in[i] = arrival{time.Duration(i) * 20 * ms, &rtp.Packet{
			Header:  rtp.Header{SequenceNumber: seq + uint16(i), Timestamp: timestamp + 160*uint32(i)},
			Payload: []byte{0},
		}}
	}
	return in
}

// video returns n frames of 40 ms, each of size packets. A payload says whether it starts a frame.
func video(n, size int) []arrival {
	in := make([]arrival, n*size)
	for i := range in {
		in[i] = arrival{time.Duration(i/size) * 40 * ms, &rtp.Packet{
			Header:  rtp.Header{PayloadType: 96, SequenceNumber: uint16(i), Timestamp: 3600 * uint32(i/size), Marker: i%size == size-1},
			Payload: []byte{byte(min(i%size, 1))},
		}}
	}
	return in
}

func firstByteZero(payload []byte) bool { return payload[0] == 0 }

// play drives a buffer through the arrivals with the given hold, and checks what must always be true.
func play(t *testing.T, cfg Config, hold time.Duration, in []arrival) ([]played, Stats) {
	t.Helper()
	cfg.Policy = cmp.Or(cfg.Policy, PBC1998) // it keeps still through a short test
	b, err := NewBuffer(cfg)
	if err != nil {
		t.Fatal(err)
	}
	b.SetHold(hold)
	in = slices.Clone(in)
	slices.SortStableFunc(in, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	var out []played
	var now time.Duration
	seen := map[*rtp.Packet]bool{}
	for {
		deadline, pending := b.Deadline()
		switch {
		case len(in) > 0 && (!pending || in[0].at <= max(now, deadline.Sub(epoch))):
			now = in[0].at
			b.Push(epoch.Add(now), in[0].Packet)
			in = in[1:]
		case pending:
			now = max(now, deadline.Sub(epoch))
			f, ok := b.Pop(epoch.Add(now))
			if !ok {
				break
			}
			for i, p := range f.Packets {
				if seen[p] || p.Timestamp != f.Packets[0].Timestamp || f.Arrival.Sub(epoch) > now {
					t.Fatalf("packet %d of the frame at %v left twice, with another frame, or before it came", i, now)
				}
				seen[p] = true
			}
			f.Packets = slices.Clone(f.Packets)
			out = append(out, played{now, f})
		default:
			return out, b.Stats()
		}
		s := b.Stats()
		d := s.Dropped
		if s.Played+s.Buffered+d.Late+d.Duplicate+d.Incomplete+d.Overflow+d.Stray+d.Padding != s.Packets || s.Played != len(seen) {
			t.Fatalf("at %v the counts do not add up: %+v", now, s)
		}
	}
}

// wantSteady checks that n frames left at even intervals.
func wantSteady(t *testing.T, out []played, n int, interval time.Duration) {
	t.Helper()
	if len(out) != n {
		t.Fatalf("%d frames left, want %d", len(out), n)
	}
	for i, f := range out {
		if want := out[0].at + time.Duration(i)*interval; f.at != want {
			t.Fatalf("frame %d left at %v, want %v", i, f.at, want)
		}
	}
}

func TestThreeRegions(t *testing.T) {
	in := audio(4, 0, 0)
	in[1].at -= 5 * ms
	in[2].at += 1 * ms
	in[3].at += 2 * ms
	in = append(in, audio(5, 0, 0)[4])
	out, s := play(t, Config{}, 0, in)
	var times []time.Duration
	for _, f := range out {
		times = append(times, f.at)
	}
	if want := []time.Duration{0, 20 * ms, 41 * ms, 80 * ms}; !slices.Equal(times, want) {
		t.Errorf("played at %v, want %v", times, want)
	}
	if s.Counters != (Counters{1, 3, 1}) || s.Dropped != (Drops{Late: 1}) || s.Lost != 0 || out[3].Missing != 1 {
		t.Errorf("stats %+v, last frame %+v", s, out[3])
	}
}

func TestHoldMovesTheDiscardBoundaryButNotTheCounters(t *testing.T) {
	in := audio(5, 0, 0)
	in[2].at += 15 * ms
	out, s := play(t, Config{}, 30*ms, in)
	wantSteady(t, out, 5, 20*ms)
	if s.Counters.Discard != 1 || s.LateFrames != 0 {
		t.Errorf("stats %+v", s)
	}
}

func TestReorderingAndDuplicatesAcrossWraps(t *testing.T) {
	in := audio(20, 65530, 1<<32-5*160)
	in[4].at += 45 * ms
	in[5].at += 30 * ms
	for _, a := range in[:20] {
		in = append(in, arrival{a.at + ms, a.Clone()}, arrival{a.at + 100*ms, a.Clone()})
	}
	out, s := play(t, Config{}, 60*ms, in)
	wantSteady(t, out, 20, 20*ms)
	if s.Dropped != (Drops{Duplicate: 40}) || s.Lost != 0 || s.Jumps != 0 {
		t.Errorf("stats %+v", s)
	}
}

func TestLossIsReportedAndCorrectedByLateArrivals(t *testing.T) {
	in := audio(10, 0, 0)
	in[6].at += 50 * ms
	out, s := play(t, Config{}, 0, slices.Delete(in, 2, 4))
	if f := out[2]; f.Missing != 2 || f.at != 80*ms {
		t.Errorf("after the gap: %+v", f)
	}
	if s.Lost != 2 || s.Dropped != (Drops{Late: 1}) || s.LateFrames != 1 {
		t.Errorf("stats %+v", s)
	}
}

func TestJumps(t *testing.T) {
	for name, tc := range map[string]struct {
		seq       int
		timestamp int64
	}{
		"timestamp forward by hours": {0, 8000 * 7200},
		"timestamp back by hours":    {0, -8000 * 7200},
		"sequence forward":           {20000, 0},
		"sequence back":              {-20000, 0},
		"sequence back a little":     {-90, 0},
		"both back a little":         {-45, -45 * 160},
		"both anywhere":              {31000, 1 << 30},
	} {
		t.Run(name, func(t *testing.T) {
			in := audio(200, 0, 0)
			for _, a := range in[100:] {
				a.SequenceNumber += uint16(tc.seq)
				a.Timestamp += uint32(tc.timestamp)
			}
			out, s := play(t, Config{}, 50*ms, in)
			tail := out[len(out)-70:] // from 0.6 s after the jump
			wantSteady(t, tail, 70, 20*ms)
			if last := tail[69]; last.Packets[0] != in[199].Packet || last.at != in[199].at+50*ms || s.Jumps != 1 || s.Lost != 0 {
				t.Errorf("last frame %+v, stats %+v", last, s)
			}
		})
	}
}

func TestStrayPacketIsIgnored(t *testing.T) {
	for _, h := range []rtp.Header{
		{SequenceNumber: 30000, Timestamp: 1600},
		{SequenceNumber: 500, Timestamp: 1600},
		{SequenceNumber: 11, Timestamp: 1 << 30},
		{SequenceNumber: 11, Timestamp: 3 << 30},
	} {
		in := append(audio(20, 0, 0), arrival{205 * ms, &rtp.Packet{Header: h, Payload: []byte{0}}})
		out, s := play(t, Config{}, 10*ms, in)
		wantSteady(t, out, 20, 20*ms)
		if s.Dropped != (Drops{Stray: 1}) || s.Moves != 0 {
			t.Errorf("%+v: stats %+v", h, s)
		}
	}
}

func TestVideoCountsWholeFrames(t *testing.T) {
	in := video(6, 300)
	rng := rand.New(rand.NewPCG(1, 0))
	for i := 300; i < len(in); i++ {
		in[i].at -= time.Duration(rng.IntN(10)+1) * ms
	}
	for _, start := range []func([]byte) bool{nil, firstByteZero} {
		out, s := play(t, Config{Kind: Video, FrameStart: start}, 0, in)
		wantSteady(t, out, 6, 40*ms)
		if s.Played != 1800 || s.Counters.total() != 6 {
			t.Errorf("stats %+v", s)
		}
	}
}

func TestBrokenVideoFrameIsNotPassedOn(t *testing.T) {
	for lost := 3; lost < 6; lost++ {
		out, s := play(t, Config{Kind: Video, FrameStart: firstByteZero}, 10*ms, slices.Delete(video(3, 3), lost, lost+1))
		wantSteady(t, out, 2, 80*ms)
		if out[1].Missing != 3 || s.Lost != 1 || s.Dropped != (Drops{Incomplete: 2}) {
			t.Errorf("packet %d lost: frame %+v, stats %+v", lost, out[1], s)
		}
	}
	// A hole in the middle shows without FrameStart too.
	out, _ := play(t, Config{Kind: Video}, 10*ms, slices.Delete(video(3, 3), 4, 5))
	wantSteady(t, out, 2, 80*ms)
}

func TestLateVideoFrameIsMarked(t *testing.T) {
	in := video(3, 1)
	in[1].at += 10 * ms
	out, s := play(t, Config{Kind: Video}, 0, in)
	if len(out) != 3 || !out[1].Late || out[2].Late || s.LateFrames != 1 {
		t.Errorf("frames %+v, stats %+v", out, s)
	}
}

func TestBFramesLeaveInDecodeOrder(t *testing.T) {
	order := []uint32{0, 3, 1, 2, 6, 4, 5}
	in := video(len(order), 2)
	for i, a := range in {
		a.Timestamp = 3600 * order[i/2]
	}
	out, _ := play(t, Config{Kind: Video}, 50*ms, in)
	if len(out) != len(order) {
		t.Fatalf("%d frames left", len(out))
	}
	for i, f := range out {
		due := time.Duration(order[i])*40*ms + 50*ms
		if f.Packets[0].SequenceNumber != uint16(2*i) || f.Due.Sub(epoch) != due || f.at > due || f.Late {
			t.Errorf("frame %d left at %v: %+v, want it due at %v", i, f.at, f.Frame, due)
		}
	}
}

func TestZeroConfigMeasuresTheClockRate(t *testing.T) {
	opus := audio(300, 0, 0)
	for i, a := range opus {
		a.PayloadType, a.Timestamp = 111, 960*uint32(i)
	}
	for rate, in := range map[int][]arrival{48000: opus, 90000: video(150, 3)} {
		interval := in[3].at - in[2].at
		rng := rand.New(rand.NewPCG(2, 0))
		for i := range in {
			in[i].at += time.Duration(rng.IntN(15)) * ms
		}
		out, s := play(t, Config{}, 30*ms, in)
		if s.ClockRate != rate || s.Played < len(in)-3 {
			t.Errorf("stats %+v, want rate %d", s, rate)
		}
		uneven := 0
		for i := len(out) - 80; i < len(out); i++ {
			if out[i].at-out[i-1].at != interval {
				uneven++
			}
		}
		if uneven > s.Moves {
			t.Errorf("rate %d: %d uneven intervals from %d moves", rate, uneven, s.Moves)
		}
	}
}

func TestSetClockRateEndsTheMeasuring(t *testing.T) {
	b, _ := NewBuffer(Config{})
	for i, a := range audio(100, 0, 0) { // measuring would give 8 kHz
		if a.PayloadType = 111; i == 2 {
			b.SetClockRate(epoch.Add(a.at), 16000)
		}
		b.Push(epoch.Add(a.at), a.Packet)
	}
	if _, running := b.Clock(epoch); !running || b.Stats().ClockRate != 16000 {
		t.Errorf("stats %+v", b.Stats())
	}
}

func TestMemoryIsBounded(t *testing.T) {
	for _, cfg := range []Config{{Kind: Video, MaxPackets: 100}, {Kind: Video, MaxBytes: 1300}} {
		endless := video(1, 5000)
		_, s := play(t, cfg, 0, endless[:4999])
		if s.Buffered > 100 || s.Dropped.Overflow != 4999-s.Buffered {
			t.Errorf("%+v: stats %+v", cfg, s)
		}
	}
}

func TestMaxDelayAndLastingStall(t *testing.T) {
	// Capture stalls for 5 s while the timestamps stay continuous.
	in := audio(1500, 0, 0)
	for i := 100; i < len(in); i++ {
		in[i].at += 5 * time.Second
	}
	out, _ := play(t, Config{}, 0, in)
	if last := out[len(out)-1]; last.Packets[0] != in[1499].Packet {
		t.Errorf("still discarding; the last frame left at %v", last.at)
	}

	// A tenth of the packets are 500 ms slow, which MaxDelay forbids waiting for.
	in = audio(3000, 0, 0)
	for i := 5; i < len(in); i += 10 {
		in[i].at += 500 * ms
	}
	if _, s := play(t, Config{MaxDelay: 100 * ms}, 0, in); s.Delay != 100*ms {
		t.Errorf("delay %v, want it at the limit", s.Delay)
	}
}

// FuzzBuffer relies on the checks in play.
func FuzzBuffer(f *testing.F) {
	rng := rand.New(rand.NewPCG(3, 0))
	for i := range 300 {
		seed := make([]byte, 900)
		for j := range seed {
			seed[j] = byte(rng.IntN(256))
		}
		f.Add(uint8(i), seed)
	}
	f.Fuzz(func(t *testing.T, mode uint8, script []byte) {
		cfg := Config{Kind: Kind(mode % 3), MaxPackets: int(mode & 0x30), MaxBytes: int(mode & 0x40)}
		if mode&4 != 0 {
			cfg.Policy = PBC
		}
		if mode&8 != 0 {
			cfg.FrameStart = firstByteZero
		}
		var in []arrival
		var seq, timestamp int
		for i := 0; i+2 < len(script); i += 3 {
			flags, delay, fault := script[i], script[i+1], script[i+2]
			seq++
			switch fault {
			case 0:
				seq += int(delay) << 7
			case 1:
				timestamp += int(delay) << 24
			case 2, 3, 4, 5, 6, 7, 8, 9:
				seq += int(fault) - 6
			}
			timestamp += 900 * int(flags&1)
			in = append(in, arrival{time.Duration(2*i+int(delay)>>(mode>>7*3)) * ms, &rtp.Packet{
				Header:  rtp.Header{PayloadType: 96, SequenceNumber: uint16(seq), Timestamp: uint32(timestamp), Marker: flags&6 == 0},
				Payload: []byte{flags & 8, 0, 0}[:flags>>6],
			}})
		}
		play(t, cfg, 20*ms, in)
	})
}

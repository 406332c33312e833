package opus_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/thesyncim/gopus"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/audio/opus"
	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/internal/sim/voice"
	"github.com/avsync/avsync/playout"
)

const (
	rate, perPacket = 48000, 960
	packetLength    = 20 * time.Millisecond
)

// speech returns 40 s of packets.
func speech(t *testing.T, fec bool) (payloads [][]byte) {
	t.Helper()
	e, err := gopus.NewEncoder(gopus.EncoderConfig{SampleRate: rate, Channels: 1, Application: gopus.ApplicationVoIP})
	if err != nil {
		t.Fatal(err)
	}
	if e.SetFEC(fec); e.SetBitrate(24000) != nil || e.SetPacketLoss(10) != nil || e.SetComplexity(2) != nil {
		t.Fatal("the encoder refuses its settings")
	}
	for samples := range slices.Chunk(voice.Speak(rate, 10*time.Second, 1)[:10*rate], perPacket) {
		payload := make([]byte, 1275)
		n, err := e.Encode(samples, payload)
		if err != nil {
			t.Fatal(err)
		}
		payloads = append(payloads, payload[:n])
	}
	return slices.Repeat(payloads, 4)
}

// heard is the second half of a stream.
type heard struct {
	concealed, recovered, delay time.Duration
	// levels has the power of each packet's time, in decibels.
	levels []float64
}

func hear(t *testing.T, payloads [][]byte, loss float64, cfg audio.Config) (h heard) {
	t.Helper()
	var group intermedia.Group
	buffer, _ := playout.NewBuffer(playout.Config{ClockRate: rate})
	member, random, start := group.Add(buffer), rand.New(rand.NewPCG(1, 1)), time.Unix(1e9, 0)
	cfg.Input.Channels = 1
	cfg.Played = func(f playout.Frame, at time.Time) { h.delay = at.Sub(start) - f.Media }
	r, err := audio.NewRenderer(member, cfg)
	if err != nil {
		t.Fatal(err)
	}
	var half audio.Stats
	out := make([]float32, perPacket*len(payloads))
	for i, payload := range payloads {
		now := start.Add(time.Duration(i) * packetLength)
		if i == 0 || random.Float64() >= loss {
			member.Push(now, &rtp.Packet{Header: rtp.Header{PayloadType: 111, SequenceNumber: uint16(i), Timestamp: uint32(i * perPacket)}, Payload: payload})
		}
		r.Pull(now, 0, out[i*perPacket:][:perPacket/2])
		if r.Pull(now.Add(packetLength/2), 0, out[i*perPacket+perPacket/2:][:perPacket/2]); i == len(payloads)/2 {
			half = r.Stats()
		}
	}
	h.concealed, h.recovered = r.Stats().Concealed-half.Concealed, r.Stats().Recovered-half.Recovered
	for i := len(payloads) / 2; i < len(payloads)-10; i++ {
		power := 1e-4
		for _, v := range out[i*perPacket+int(h.delay*rate/time.Second):][:perPacket] {
			power += float64(v*v) / perPacket
		}
		h.levels = append(h.levels, 10*math.Log10(power))
	}
	return h
}

// distance is the mean square of the difference in level.
func distance(a, b heard) (d float64) {
	for i, level := range a.levels {
		d += (level - b.levels[i]) * (level - b.levels[i]) / float64(len(a.levels))
	}
	return d
}

func TestFECIsWaitedForOnlyWhenPacketsAreLost(t *testing.T) {
	payloads, ours := speech(t, true), audio.Config{NewDecoder: opus.NewDecoder}
	clean, lossy, plain := hear(t, payloads, 0, ours), hear(t, payloads, 0.05, ours), hear(t, payloads, 0.05, audio.Config{})
	if clean.delay > 25*time.Millisecond || lossy.delay < clean.delay+packetLength/2 || plain.delay > 25*time.Millisecond {
		t.Errorf("the delay is %v with no loss, %v with loss, and %v for a decoder with no FEC", clean.delay, lossy.delay, plain.delay)
	}
	if lossy.recovered < lossy.concealed || plain.recovered > 0 {
		t.Errorf("%v was recovered, and %v concealed", lossy.recovered, lossy.concealed)
	}
	if with, without := distance(lossy, clean), distance(plain, hear(t, payloads, 0, audio.Config{})); with > without {
		t.Errorf("the loss changes the levels by %.2f with FEC, and by %.2f without", with, without)
	}
}

func TestAStreamWithNoFECIsConcealedAndNotDelayed(t *testing.T) {
	h := hear(t, speech(t, false), 0.05, audio.Config{NewDecoder: opus.NewDecoder})
	if h.recovered > 0 || h.concealed < 600*time.Millisecond || h.concealed > 1400*time.Millisecond || h.delay > 25*time.Millisecond {
		t.Errorf("%v recovered and %v concealed of about a second, with a delay of %v", h.recovered, h.concealed, h.delay)
	}
}

func FuzzDecoder(f *testing.F) {
	f.Add([]byte{0x08, 0xff, 0x12}, []byte{0x78, 0xc0, 0x01, 0x02}, 480)
	f.Add([]byte{0xfc, 0xff, 0xfe}, []byte{}, -1)
	f.Fuzz(func(t *testing.T, first, next []byte, n int) {
		decode, concealer, err := opus.NewDecoder(audio.Opus, audio.Format{Rate: rate, Channels: 2})
		if err != nil {
			t.Fatal(err)
		}
		samples, _ := decode(first)
		if a, b, c := len(samples), len(concealer.Conceal(n)), len(concealer.Recover(next)); (a|b|c)%2 != 0 {
			t.Errorf("%d, %d and %d samples are not all in stereo", a, b, c)
		}
	})
}

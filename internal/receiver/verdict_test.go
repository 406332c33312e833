package receiver

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/internal/receiver/diagnosis"
)

var firstCall = flag.Uint64("first-call", 0, "the seed of the first generated call")

// callCodec is a way of sending a call. Its misnamed description has the wrong clock rate.
type callCodec struct {
	described, misnamed string
	payloadType         uint8
	rate                int
	period              time.Duration
	packets, size       int // of a frame
}

var callCodecs = []callCodec{
	{"audio 5004 RTP/AVP 0", "audio 5004 RTP/AVP 0; a=rtpmap:0 PCMU/16000", 0, 8000, 20 * ms, 1, 160},
	{"audio 5004 RTP/AVP 8", "audio 5004 RTP/AVP 8; a=rtpmap:8 PCMA/48000", 8, 8000, 30 * ms, 1, 240},
	{"audio 5004 RTP/AVP 97; a=rtpmap:97 opus/48000/2", "audio 5004 RTP/AVP 97; a=rtpmap:97 PCMU/8000", 97, 48000, 20 * ms, 1, 60},
	{"audio 5004 RTP/AVP 97; a=rtpmap:97 L16/16000", "audio 5004 RTP/AVP 97; a=rtpmap:97 L16/22050", 97, 16000, 10 * ms, 1, 320},
	{"video 5004 RTP/AVP 96; a=rtpmap:96 VP8/90000", "video 5004 RTP/AVP 96; a=rtpmap:96 VP8/48000", 96, 90000, 40 * ms, 3, 50},
}

// generateCall returns a call that has one thing wrong with it, on a path with the small faults of any.
func generateCall(seed uint64, cause diagnosis.Cause) (s script, description string) {
	rng := rand.New(rand.NewPCG(seed, 17))
	between := func(low, high float64) float64 { return low * math.Pow(high/low, rng.Float64()) }
	sign := func() float64 { return float64(2*rng.IntN(2) - 1) }
	codec, length := callCodecs[rng.IntN(len(callCodecs))], between(15, 45)
	from := length * 0.5 * rng.Float64()
	to := from + length*between(0.3, 0.5)
	description = codec.described

	speed, jitter := 1+sign()*between(1e-6, 80e-6), between(0.0002, 0.003)
	extra, drops := func(float64) float64 { return 0 }, func(float64) bool { return false }
	switch cause {
	case diagnosis.Congestion:
		height, ramp, overflow, stays := between(0.15, 4), (to-from)*between(0.3, 1), between(0.001, 0.1), rng.IntN(2) == 0
		if stays {
			to = length
		}
		extra = func(at float64) float64 { return max(min(height*min((at-from)/ramp, 1), height-(at-to)/2), 0) }
		drops = func(at float64) bool { return extra(at) == height && rng.Float64() < overflow }
	case diagnosis.RandomLoss:
		share := between(0.03, 0.25)
		drops = func(at float64) bool { return at > from && rng.Float64() < share }
	case diagnosis.BurstyLoss:
		run, share, bad := between(3, 20), between(0.04, 0.2), false
		drops = func(at float64) bool {
			bad = at > from && (bad && rng.Float64() > 1/run || !bad && rng.Float64() < share/run) || at >= from && at < from+3*codec.period.Seconds()
			return bad
		}
	case diagnosis.Jitter:
		mean := between(0.012, 0.06) * float64(1+codec.packets/2)
		extra = func(at float64) float64 {
			if at < from {
				return 0
			}
			return mean * rng.ExpFloat64()
		}
	case diagnosis.Stalls:
		stall, every := between(0.25, 2), between(5, 40)
		extra = func(at float64) float64 {
			if at < from+1 || at > length-3 {
				return 0
			}
			return max(stall-0.95*math.Mod(at-from-1, every), 0)
		}
	case diagnosis.SenderClock:
		speed = 1 + sign()*between(600e-6, 8000e-6)
	case diagnosis.SenderPace:
		if speed = between(1.1, 12); rng.IntN(4) == 0 {
			speed = between(0.4, 0.7)
		}
	case diagnosis.WrongDescription:
		description = codec.misnamed
	case diagnosis.Encryption:
		description = strings.Replace(description, "RTP/AVP", "RTP/SAVP", 1)
	}

	inOrder, last := rng.IntN(2) == 0, 0.0
	h := rtp.Header{SSRC: 1, PayloadType: codec.payloadType, SequenceNumber: uint16(rng.Uint32()), Timestamp: rng.Uint32()}
	for sent := time.Duration(0); sent.Seconds() < length; sent += codec.period {
		at := sent.Seconds() / speed
		arrival := at + extra(at) + jitter*rng.ExpFloat64()
		if last = max(last, arrival); inOrder {
			arrival = last
		}
		for i := range codec.packets {
			if h.Marker = i > 0 && i == codec.packets-1; !drops(at) {
				s.addPacket(0, time.Duration(arrival*float64(sec)), h, codec.size)
			}
			h.SequenceNumber++
		}
		h.Timestamp += uint32(codec.period * time.Duration(codec.rate) / sec)
	}
	return s, "m=" + description
}

func TestTheVerdictNamesTheCause(t *testing.T) {
	calls := uint64(20)
	if os.Getenv("AVSYNC_LONG") != "" {
		calls = 250
	}
	causes := []diagnosis.Cause{
		diagnosis.Clean, diagnosis.Congestion, diagnosis.RandomLoss, diagnosis.BurstyLoss, diagnosis.Jitter,
		diagnosis.Stalls, diagnosis.SenderClock, diagnosis.SenderPace, diagnosis.WrongDescription, diagnosis.Encryption,
	}
	var right uint64
	for seed := *firstCall; seed < *firstCall+calls; seed++ {
		cause := causes[seed%uint64(len(causes))]
		s, description := generateCall(seed, cause)
		report, _ := s.playAs(t, description)
		switch verdict := report.Streams[0].Verdict; {
		case cause == diagnosis.Clean && (verdict.Cause != cause || verdict.Score < 4.2):
			t.Errorf("call %d is clean, and not %v", seed, verdict)
		case verdict.Cause == cause:
			right++
		default:
			t.Logf("call %d (%s) has %s, and not %v", seed, description, cause, verdict)
		}
	}
	if t.Logf("%d of %d are right", right, calls); right < calls*95/100 {
		t.Fail()
	}
}

// steadyCall is 10 s of 20 ms packets at 8 kHz. Each arrives when arrival says.
func steadyCall(payloadType uint8, arrival func(sent time.Duration) time.Duration) (s script) {
	for n := range 500 {
		s.addPacket(0, arrival(time.Duration(n)*20*ms), rtp.Header{SSRC: 1, PayloadType: payloadType, SequenceNumber: uint16(n), Timestamp: 160 * uint32(n)}, 160)
	}
	return s
}

func TestAFastSenderIsNamed(t *testing.T) {
	for _, speed := range []time.Duration{2, 3, 10, 40} { // twice 8 kHz is a common rate
		_, warnings := steadyCall(0, func(sent time.Duration) time.Duration { return sent / speed }).playAs(t, "m=audio 5004 RTP/AVP 0")
		if strings.Count(warnings, "faster than real time") != 1 || strings.Contains(warnings, "rtpmap") || strings.Contains(warnings, "--max-delay") {
			t.Errorf("at %d times its pace: %q", speed, warnings)
		}
	}
}

func TestAWarningIsCorrectedWhenStallsTurnOutToBeAQueue(t *testing.T) {
	var s script
	for n := range 3000 {
		sent := time.Duration(n) * 20 * ms
		arrival := sent + max(sent-15*sec, 0)/5
		if sent > 5*sec && sent < 15*sec {
			arrival = max(sent, sent.Truncate(2*sec)+900*ms)
		}
		s.addPacket(0, arrival, rtp.Header{SSRC: 1, SequenceNumber: uint16(n), Timestamp: 160 * uint32(n)}, 160)
	}
	report, warnings := s.playAs(t, "m=audio 5004 RTP/AVP 0")
	_, later, _ := strings.Cut(warnings, "--profile listening")
	if report.Streams[0].Verdict.Cause != diagnosis.Congestion || strings.Count(later, "now seems that a queue") != 1 || strings.Contains(later, "--profile") {
		t.Errorf("%v, after:\n%s", report.Streams[0].Verdict, warnings)
	}
}

func TestWhatIsNotPlayedIsExplained(t *testing.T) {
	// tenth picks some of the frames in the middle of a call.
	tenth := func(at time.Duration) bool { return at > 3*sec && at < 6*sec && at/(40*ms)%10 == 0 }
	for reason, spoil := range map[string]func(sound, picture *feed){
		"": func(_, _ *feed) {},
		"late": func(sound, _ *feed) {
			sound.detour = func(at time.Duration) time.Duration { return map[bool]time.Duration{true: 2 * sec}[at == 4*sec] }
		},
		"incomplete": func(_, picture *feed) {
			picture.payloads = func(int) [][]byte { return keyFrame(3, 40) }
			n := 0
			picture.path = func(at time.Duration) time.Duration {
				n++
				return map[bool]time.Duration{true: lost}[tenth(at) && n%3 == 2]
			}
		},
		"undecodable": func(_, picture *feed) {
			picture.send = func(at time.Duration, p *rtp.Packet) bool {
				if tenth(at) {
					p.Payload = []byte{0x90}
				}
				return true
			}
		},
		"stray": func(sound, _ *feed) {
			sound.send = func(at time.Duration, p *rtp.Packet) bool {
				if at == 4*sec {
					p.SequenceNumber += 20000
				}
				return true
			}
		},
		"unknown format": func(_, picture *feed) {
			picture.format.PayloadType = 120
			picture.payloads = func(int) [][]byte { return [][]byte{append([]byte{0xff, 0xff}, make([]byte, 40)...)} }
		},
		"other format": func(sound, _ *feed) {
			sound.send = func(at time.Duration, p *rtp.Packet) bool {
				if tenth(at) {
					p.PayloadType = 101
				}
				return true
			}
		},
		"cut": func(sound, _ *feed) {
			sound.path = func(at time.Duration) time.Duration { return max(5*sec-at, 0) }
		},
	} {
		t.Run(reason, func(t *testing.T) {
			sound, picture := microphone(), camera()
			spoil(sound, picture)
			var told string
			for _, s := range newField(t, sound, picture).run(12 * sec).Report().Streams {
				for _, u := range s.Unplayed {
					if told += fmt.Sprintf("%s: %s\n", u.Reason, s.NotPlayed()); !strings.Contains(s.NotPlayed(), u.Why) {
						t.Errorf("%+v is not in %q", u, s.NotPlayed())
					}
				}
			}
			if !strings.Contains(told, reason) || reason == "" && told != "" {
				t.Errorf("told %q", told)
			}
		})
	}
}

func TestPicturesBeforeTheFirstKeyFrameAreExplained(t *testing.T) {
	picture := camera()
	picture.payloads = func(frame int) [][]byte {
		payloads := keyFrame(2, 40)
		if frame < 10 {
			payloads[0][1] |= 1 // the frame's type
		}
		return payloads
	}
	f := newField(t, microphone(), picture)
	f.cfg.Recording = matroska.NewWriter(nowhere{})
	if parts := f.run(2 * sec).figures(2).Unplayed; len(parts) != 1 || parts[0].Reason != "no key frame" || parts[0].Amount != 10 {
		t.Errorf("unplayed: %+v", parts)
	}
}

func TestAFullBufferAndALackOfFFmpegAreExplained(t *testing.T) {
	t.Setenv("PATH", "")
	var aac script
	for n := range 100 {
		h := rtp.Header{Version: 2, SSRC: 1, PayloadType: 97, Marker: true, SequenceNumber: uint16(n), Timestamp: 1024 * uint32(n)}
		data, _ := (&rtp.Packet{Header: h, Payload: []byte{0, 16, 0, 4 << 3, 1, 2, 3, 4}}).Marshal()
		aac.add(0, time.Duration(n)*1024*sec/48000, data)
	}
	report, _ := aac.playAs(t, "m=audio 5004 RTP/AVP 97; a=rtpmap:97 MPEG4-GENERIC/48000/2; a=fmtp:97 mode=AAC-hbr;config=1190;sizelength=13;indexlength=3;indexdeltalength=3")
	if told := report.Streams[0].NotPlayed(); !strings.Contains(told, "ffmpeg") {
		t.Errorf("with no ffmpeg: %q", told)
	}
	f := newField(t, microphone())
	f.cfg.Playout.MaxPackets, f.cfg.Tap = 16, nil
	for _, d := range steadyCall(0, func(sent time.Duration) time.Duration { return sent / 40 }) {
		if err := f.Receive(d.session, d.Datagram); err != nil {
			t.Fatal(err)
		}
	}
	s := f.figures(1)
	if want := fmt.Sprintf("%d packets beyond what the buffer holds, as the sender did not keep", s.Overflow); !strings.Contains(s.NotPlayed(), want) {
		t.Errorf("%q lacks %q", s.NotPlayed(), want)
	}
}

func TestEncryptedPacketsAreCountedAsNotPlayed(t *testing.T) {
	report, _ := steadyCall(0, func(sent time.Duration) time.Duration { return sent }).playAs(t, "m=audio 5004 RTP/SAVP 0")
	if s := report.Streams[0]; len(s.Unplayed) != 1 || s.Unplayed[0].Reason != "encrypted" || s.Unplayed[0].Amount < 490 {
		t.Errorf("%+v", s.Unplayed)
	}
}

func TestACodecThatCannotBeDecodedIsExplained(t *testing.T) {
	f := microphone()
	f.format.Codec, f.format.PayloadType = "LPC", 7
	field := newField(t, f).run(5 * sec)
	if s := field.figures(1); len(s.Unplayed) != 1 || s.Unplayed[0].Reason != "no decoder" || int(s.Unplayed[0].Amount) != s.Played {
		t.Errorf("%d played, and %+v", s.Played, s.Unplayed)
	}
}

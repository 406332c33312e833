package receiver

import (
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
)

func TestAGapIsConcealedAndWhatFollowsIsOnTime(t *testing.T) {
	mic := microphone()
	mic.path = func(at time.Duration) time.Duration {
		if at == 3*sec || at >= 4*sec && at < 8*sec {
			return lost
		}
		return 0
	}
	f := newField(t, mic, camera()).run(10 * sec)
	f.wantPlaying(2*sec, 4*sec)
	f.wantPlaying(8*sec+usualDelay, 10*sec)
	if got := f.figures(1); got.Lost != 201 || got.Jumps != 0 || math.Abs(got.Sound.Concealed-4020) > 20 {
		t.Errorf("%+v, %+v", got, got.Sound)
	}
}

func TestEveryPacketArrivesTwice(t *testing.T) {
	plain := newField(t, microphone(), camera()).run(4 * sec)
	for _, echo := range []time.Duration{time.Microsecond, 300 * ms} { // before the first is played, and after
		mic, cam := microphone(), camera()
		mic.echo, cam.echo, mic.stop, cam.stop = echo, echo, 4*sec, 4*sec
		f := newField(t, mic, cam).run(4 * sec)
		if !slices.Equal(f.mix, plain.mix) || !slices.Equal(f.pictures, plain.pictures) {
			t.Errorf("%v: the sound or the pictures differ from those of single packets", echo)
		}
		for _, got := range f.run(5 * sec).Report().Streams {
			if got.Played != 200 || got.Duplicates != 200 || got.Lost != 0 {
				t.Errorf("%v: %+v", echo, got)
			}
		}
	}
}

func TestNoBrokenPictureIsPassedOn(t *testing.T) {
	const parts, size, broken = 3, 40, 3 * sec
	for missing := range parts {
		cam, sent := camera(), 0
		cam.payloads = func(int) [][]byte { return keyFrame(parts, size) }
		cam.path = func(at time.Duration) time.Duration {
			if sent++; at == broken && (sent-1)%parts == missing {
				return lost
			}
			return 0
		}
		f := newField(t, microphone(), cam).run(5 * sec)
		f.wantPlaying(2*sec, 5*sec)
		if slices.ContainsFunc(f.pictures, func(p showing) bool { return p.captured == broken || p.size != parts*size }) {
			t.Errorf("a picture was passed on without part %d", missing)
		}
		if got := f.figures(2); got.Lost != 1 || got.Incomplete != parts-1 {
			t.Errorf("without part %d: %+v", missing, got)
		}
	}
}

func TestJoiningBetweenKeyFramesRecordsFromTheNext(t *testing.T) {
	const size, nextKey = 40, 25
	cam, joined := camera(), false
	cam.payloads = func(frame int) [][]byte {
		payloads := keyFrame(2, size)
		if frame%nextKey != 0 {
			payloads[0][1] |= 1 // it is predicted
		}
		return payloads
	}
	cam.path = func(time.Duration) time.Duration { // we join halfway through a key frame
		if !joined {
			joined = true
			return lost
		}
		return 0
	}
	file, err := os.Create(filepath.Join(t.TempDir(), "out.mkv"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	f := newField(t, microphone(), cam)
	f.cfg.Recording = matroska.NewWriter(file)
	if f.run(2 * sec); f.pictures[0].captured != cam.period || f.figures(2).Incomplete != 1 {
		t.Errorf("the first picture is %+v: %+v", f.pictures[0], f.figures(2))
	}
	if err := f.cfg.Recording.Close(); err != nil {
		t.Fatal(err)
	}
	recording, err := matroska.NewReader(file)
	for err == nil {
		var block matroska.Block
		if block, err = recording.Read(); err == nil && recording.Tracks[block.Track-1].Type == matroska.Video {
			if data := block.Frames[0]; len(data) != 2*size || time.Duration(binary.BigEndian.Uint64(data[stampAt:])) != cam.captured(nextKey) {
				t.Errorf("the recording starts with %x", data)
			}
			return
		}
	}
	t.Errorf("no picture was recorded: %v", err)
}

func TestAnOutputBufferLongerThanThePlayoutDelay(t *testing.T) {
	f := newField(t, microphone(), camera())
	f.speakerLatency = 500 * ms
	f.run(6 * sec)
	f.wantFlow("sound", f.sounds, 2*sec, 6*sec, f.speakerLatency+usualDelay)
	f.wantFlow("picture", f.pictures, 2*sec, 6*sec, f.speakerLatency+usualDelay)
	f.wantSync(2*sec, 6*sec)
	if got := f.figures(1); got.Late+got.LateFrames+got.Sound.Underruns != 0 || got.Sound.Concealed != 0 || got.Sound.Latency < 500 {
		t.Errorf("%+v, %+v", got, got.Sound)
	}
}

func TestOneStreamStartsLateOrStops(t *testing.T) {
	for i, name := range []string{"sound", "picture"} {
		t.Run(name, func(t *testing.T) {
			feeds := []*feed{microphone(), camera()}
			feeds[i].start, feeds[i].stop = 4*sec, 8*sec
			f := newField(t, feeds...).run(16 * sec)
			other, alone := [][]showing{f.pictures, f.sounds}[i], feeds[1-i].delay+65*ms
			f.wantFlow("the first stream", other, 200*ms, 4*sec, alone)
			f.wantFlow("the first stream", other, 4*sec, 16*sec, usualDelay)
			f.wantPlaying(5400*ms, 8*sec) // the camera first reports 400 ms in
			f.wantFlow("the stream that is left", other, 14*sec, 16*sec, alone)
		})
	}
}

func TestLongSilencesAreNotLoss(t *testing.T) {
	const talk, cycle = 2 * sec, 32 * sec
	for comfort, drift := range map[bool]float64{false: 300e-6, true: -300e-6} {
		t.Run(fmt.Sprint(comfort, drift), func(t *testing.T) {
			mic, silent := microphone(), false
			mic.drift = drift
			mic.send = func(at time.Duration, p *rtp.Packet) bool {
				was := silent
				if silent = at%cycle >= talk; silent {
					p.PayloadType, p.Payload = 13, []byte{60}
				}
				p.Marker = was && !silent
				return !silent || comfort && mic.frames%25 == 0
			}
			f := newField(t, mic, camera()).run(2*cycle + talk)
			f.wantFlow("picture", f.pictures, sec, 2*cycle, usualDelay)
			for at := cycle; at <= 2*cycle; at += cycle {
				f.wantPlaying(at+usualDelay, at+talk)
			}
			if got := f.figures(1); got.Lost != 0 || got.Late != 0 || got.Jumps != 0 || got.Sound.Concealed != 0 || math.Abs(got.Sound.Comfort-60000) > 200 {
				t.Errorf("%+v, %+v", got, got.Sound)
			}
		})
	}
}

func TestOtherPayloadTypesAreNeverDecodedAsTheFirst(t *testing.T) {
	// As PCMU, each of these payloads would be many times louder than the tone.
	alaw := slices.Repeat(append(slices.Repeat([]byte{0xeb}, 10), slices.Repeat([]byte{0x6b}, 10)...), 8)
	for name, tc := range map[string]struct {
		payloadType uint8
		payload     []byte
		least       float64
		skipped     int
	}{
		"PCMA":    {8, alaw, 0.9 * toneLevel, 0},
		"DTMF":    {101, []byte{1, 10, 0, 160}, 0, 25},
		"G.728":   {15, make([]byte, 160), 0, 25},
		"unnamed": {120, make([]byte, 160), 0, 25},
	} {
		t.Run(name, func(t *testing.T) {
			mic := microphone()
			mic.send = func(at time.Duration, p *rtp.Packet) bool {
				if at >= 3*sec && at < 3500*ms {
					if p.PayloadType, p.Payload = tc.payloadType, tc.payload; name == "DTMF" {
						p.Timestamp, p.Marker = mic.timestamp(3*sec), at == 3*sec
					}
				}
				return true
			}
			f := newField(t, mic, camera()).run(6 * sec)
			f.wantLevel(3*sec, 4*sec, tc.least, 1.2*toneLevel)
			f.wantPlaying(3500*ms+usualDelay, 6*sec)
			if got := f.figures(1); got.Undecodable != tc.skipped || got.Lost != 0 || got.Late != 0 {
				t.Errorf("%+v", got)
			}
		})
	}
}

func TestPicturesOfAnotherPayloadTypeAreNotPassedOn(t *testing.T) {
	cam := camera()
	cam.send = func(at time.Duration, p *rtp.Packet) bool {
		if at >= 3*sec && at < 4*sec {
			p.PayloadType = 97
		}
		return true
	}
	f := newField(t, microphone(), cam).run(6 * sec)
	f.wantPlaying(4*sec+usualDelay, 6*sec)
	if n, got := len(between(f.pictures, 3*sec+usualDelay, 4*sec)), f.figures(2); n != 0 || got.Undecodable != 25 {
		t.Errorf("%d were passed on: %+v", n, got)
	}
}

func TestDelayComesBackAfterAStallAndABurst(t *testing.T) {
	for _, stall := range []time.Duration{400 * ms, 4 * sec} {
		for name, stalled := range map[string][]int{"sound": {0}, "picture": {1}, "both": {0, 1}} {
			t.Run(fmt.Sprint(name, stall), func(t *testing.T) {
				feeds, end := []*feed{microphone(), camera()}, 3*sec+stall
				for _, i := range stalled {
					feeds[i].path = func(at time.Duration) time.Duration {
						if at < 3*sec {
							return 0
						}
						return max(end-at, 0)
					}
				}
				f := newField(t, feeds...).run(end + 9*sec)
				f.wantPlaying(end+5*sec, end+9*sec)
				for _, got := range f.Report().Streams {
					if got.Lost != 0 || got.Jumps != 0 {
						t.Errorf("%+v", got)
					}
				}
			})
		}
	}
}

func TestLargeKeyFramesArriveWhole(t *testing.T) {
	const packets = 300
	for _, datagram := range []int{1200, 9000} {
		size, cam := datagram-13, camera()
		cam.payloads = func(frame int) [][]byte {
			if frame%50 == 0 {
				return keyFrame(packets, size)
			}
			return keyFrame(1, size)
		}
		f := newField(t, microphone(), cam).run(5 * sec)
		f.wantPlaying(2*sec, 5*sec)
		for i, p := range f.pictures {
			if want := len(cam.payloads(i)) * size; p.captured != cam.captured(i) || p.size != want {
				t.Fatalf("picture %d is %+v, want %d bytes", i, p, want)
			}
		}
	}
}

func TestHeaderOptionsAndOtherTrafficLeaveTheSoundAsItIs(t *testing.T) {
	plain := newField(t, microphone(), camera()).run(4 * sec)
	mic, cam := microphone(), camera()
	mic.send = func(at time.Duration, p *rtp.Packet) bool {
		options := at / (40 * ms)
		if options&1 != 0 {
			p.Padding, p.Header.PaddingSize = true, 7
		}
		if options&2 != 0 {
			p.CSRC = []uint32{0, 2, 99}
		}
		if options&4 != 0 { // the longer one needs the two-byte form
			if err := p.SetExtension(1, make([]byte, 3+options&8*4)); err != nil {
				t.Fatal(err)
			}
		}
		return true
	}
	mic.ssrc, cam.send = 0, mic.send
	f := newField(t, mic, cam)
	feedback, _ := rtcp.Marshal([]rtcp.Packet{&rtcp.ReceiverReport{SSRC: 7}, &rtcp.PictureLossIndication{SenderSSRC: 7}})
	f.inFlight.add(0, sec, feedback)
	f.inFlight.add(0, sec, append([]byte("\x00\x01\x00\x00\x21\x12\xa4\x42"), make([]byte, 12)...))
	f.run(4*sec).wantPlaying(2*sec, 4*sec)
	if !slices.Equal(f.mix, plain.mix) || !slices.Equal(f.pictures, plain.pictures) {
		t.Error("the sound or the pictures differ from those of plain packets")
	}
	if got := f.Report(); got.Skipped != (Skipped{STUN: 1}) || len(got.Streams) != 2 || got.Streams[0].SSRC != 0 || got.Streams[0].Reports != 2 {
		t.Errorf("%+v", got)
	}
}

func TestPacketsOfOnlyPaddingAreSkipped(t *testing.T) {
	cam := camera()
	cam.payloads = func(int) [][]byte { return append(keyFrame(1, 40), nil) }
	cam.send = func(_ time.Duration, p *rtp.Packet) bool {
		if p.Marker = len(p.Payload) > 0; !p.Marker {
			p.Padding, p.Header.PaddingSize = true, 255
		}
		return true
	}
	f := newField(t, microphone(), cam).run(4 * sec)
	f.wantPlaying(2*sec, 4*sec)
	if got := f.figures(2); got.Padding+got.Buffered != got.Frames || got.Undecodable != 0 || got.Lost != 0 {
		t.Errorf("%+v", got)
	}
}

func TestAES67PacketsOf125Microseconds(t *testing.T) {
	const channels, samples = 8, 6
	// Each channel holds a level of its own.
	var payload []byte
	for i := range samples * channels {
		payload = append(payload, byte(1+i%channels), 0, 0)
	}
	mic := microphone()
	mic.format = media.Format{Kind: media.Audio, Codec: media.L24, PayloadType: 97, ClockRate: 48000, Channels: channels}
	mic.period, mic.delay, mic.jitter = 125*time.Microsecond, ms, ms/2
	mic.payloads = func(int) [][]byte { return [][]byte{payload} }
	mic.path = func(at time.Duration) time.Duration {
		if at >= 2*sec && at < 2*sec+25*ms { // more packets than a gap that is believed at once
			return lost
		}
		return 0
	}
	f := newField(t, mic).run(3 * sec)
	f.wantFlow("sound", f.sounds, 300*ms, 3*sec, 40*ms)
	for i, v := range f.mix {
		at := time.Duration(i/channels) * sec / 48000
		if want := float64(1+i%channels) / 128; at > 300*ms && (at < 2*sec || at > 2100*ms) && math.Abs(float64(v)-want) > 1e-4 {
			t.Fatalf("channel %d at %v is %v, want %v", i%channels, at, v, want)
		}
	}
	if got := f.figures(1); got.Lost != 200 || got.Late+got.Stray+got.Jumps+got.Sound.Underruns != 0 || math.Abs(got.Sound.Concealed-25) > 5 {
		t.Errorf("%+v, %+v", got, got.Sound)
	}
}

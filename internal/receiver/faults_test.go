package receiver

import (
	"bytes"
	"encoding/binary"
	"math"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/sdpfile"
)

const (
	tick       = 40 * ms
	faultAt    = 125 // ticks
	runLength  = 400
	wallOrigin = 3e9 * time.Second
)

// sent is one stream's part of a tick, which a fault may change. The stream is sound (0) or picture (1).
type sent struct {
	stream, n int
	rtp.Packet
	wall     time.Duration // the sender's clock
	delay    time.Duration
	omitted  bool
	reported bool // a report goes before the packet
	before   [][]byte
}

// audience is a tap that notes when each tick's sound and picture were played.
type audience [2]map[int]time.Time

func (a audience) Sound(_ uint32, _ media.Format, p *rtp.Packet, at time.Time) {
	a[0][int(binary.BigEndian.Uint32(p.Payload[len(p.Payload)-4:]))] = at
}

func (a audience) Picture(_ uint32, _ media.Format, f media.Frame, at time.Time) {
	a[1][int(binary.BigEndian.Uint32(f.Data[len(f.Data)-4:]))] = at
}

func (audience) Samples(media.Format, []float32, time.Time) {}

// broadcast plays PCMU and VP8, 10 and 70 ms slow, with a report each second.
func broadcast(t *testing.T, ticks int, fault func(*sent)) (Report, audience) {
	t.Helper()
	heard := audience{{}, {}}
	sound, picture, _ := sdpfile.Pair(netip.MustParseAddrPort("239.1.2.3:5004"))
	picture.Formats = []media.Format{{Kind: media.Video, Codec: media.VP8, PayloadType: 96, ClockRate: 90000}}
	r, _ := New(epoch, Config{Sessions: []sdpfile.Stream{sound, picture}, Tap: heard, Warn: func(string) {}})
	var s script
	for n := range ticks + 1 {
		now := time.Duration(n) * tick
		for stream := 0; stream < 2 && n < ticks; stream++ {
			x := sent{stream: stream, n: n, wall: wallOrigin + now, delay: []time.Duration{10 * ms, 70 * ms}[stream], reported: n%25 == 0}
			x.Header = rtp.Header{Version: 2, PayloadType: uint8(96 * stream), Marker: stream == 1, SSRC: uint32(1 + stream), SequenceNumber: uint16(n), Timestamp: []uint32{320, 3600}[stream] * uint32(n)}
			x.Payload = binary.BigEndian.AppendUint32(bytes.Repeat([]byte{0x10}, 316), uint32(n))
			fault(&x)
			for _, data := range x.before {
				s.add(stream, now+x.delay, data)
			}
			if x.reported {
				ntp := uint64(x.wall/time.Second)<<32 | uint64(x.wall%time.Second)<<32/uint64(time.Second)
				report, _ := rtcp.Marshal([]rtcp.Packet{&rtcp.SenderReport{SSRC: x.SSRC, NTPTime: ntp, RTPTime: x.Timestamp}, rtcp.NewCNAMESourceDescription(x.SSRC, "a")})
				s.add(stream, now+x.delay, report)
			}
			if data, _ := x.Marshal(); !x.omitted {
				s.add(stream, now+x.delay, data)
			}
		}
		slices.SortStableFunc(s, func(a, b delivery) int { return a.Arrival.Compare(b.Arrival) })
		for ; len(s) > 0 && (n == ticks || s[0].Arrival.Before(epoch.Add(now))); s = s[1:] {
			_ = r.Receive(s[0].session, s[0].Datagram) // there is no output to fail
		}
		delete(heard[0], n-2000)
		delete(heard[1], n-2000)
	}
	_ = r.Advance(epoch.Add(time.Duration(ticks)*tick + time.Second))
	return r.Report(), heard
}

// wantInStep checks that every tick from one on was played, its picture with its sound, and with no needless delay at the last.
func (a audience) wantInStep(t *testing.T, from, to int) {
	t.Helper()
	for n := from; n < to; n++ {
		if sound, picture := a[0][n], a[1][n]; sound.IsZero() || picture.Sub(sound).Abs() > 20*ms {
			t.Fatalf("tick %d: the sound is at %v, and the picture at %v", n, sound.Sub(epoch), picture.Sub(epoch))
		}
	}
}

func (a audience) delay(n int) time.Duration {
	return a[0][n].Sub(epoch) - time.Duration(n)*tick
}

func from(n int, change func(*sent)) func(*sent) { return during(n, math.MaxInt, change) }

func during(first, end int, change func(*sent)) func(*sent) {
	return func(x *sent) {
		if x.n >= first && x.n < end {
			change(x)
		}
	}
}

func TestFaultsOfRealStreams(t *testing.T) {
	const second, untouched = 25, 25 - faultAt
	hours := func(x *sent) uint32 { return []uint32{8000, 90000}[x.stream] * 3 * 3600 }
	clean := func(s StreamReport) bool { return s.Lost == 0 && s.Jumps+s.Late+s.Stray+s.Undecodable == 0 }
	jumped := func(s StreamReport) bool { return s.Jumps == 1 && s.Lost == 0 }
	for name, tc := range map[string]struct {
		fault    func(*sent)
		recovery int // ticks from the fault until all is in step
		counted  func(StreamReport) bool
	}{
		"wraps with reordering": {func(x *sent) {
			x.SequenceNumber -= faultAt
			if x.Timestamp -= []uint32{320, 3600}[x.stream] * faultAt; x.n == faultAt-1 && x.stream == 0 {
				x.delay += 45 * ms
			}
		}, untouched, clean},
		"a gap": {during(faultAt, faultAt+3, func(x *sent) { x.omitted = true }), 3, func(s StreamReport) bool {
			return s.Lost == 3 && s.Jumps == 0 && (s.Sound == nil || s.Sound.Concealed >= 60)
		}},
		"sequence jumps back":     {from(faultAt+3, func(x *sent) { x.SequenceNumber -= 20000 }), 3 + second, jumped},
		"timestamps jump forward": {from(faultAt+3, func(x *sent) { x.Timestamp += hours(x) }), 3 + second, jumped},
		"timestamps jump back":    {from(faultAt+3, func(x *sent) { x.Timestamp -= hours(x) }), 3 + second, jumped},
		"a stray": {during(faultAt, faultAt+1, func(x *sent) {
			stray := x.Clone()
			stray.SequenceNumber, stray.Timestamp = stray.SequenceNumber+9000, stray.Timestamp+hours(x)
			data, _ := stray.Marshal()
			x.before = [][]byte{data}
		}), untouched, func(s StreamReport) bool { return s.Stray == 1 && s.Jumps == 0 }},
		"a restart": {from(faultAt, func(x *sent) {
			x.SSRC, x.SequenceNumber, x.Timestamp = x.SSRC+2, x.SequenceNumber+777, x.Timestamp+hours(x)
		}), second, clean},
		"every packet twice": {func(x *sent) {
			data, _ := x.Marshal()
			x.before = [][]byte{data}
		}, untouched, func(s StreamReport) bool { return s.Duplicates == runLength && s.Played == runLength }},
		"padding, extensions, CSRCs, SSRC 0 and STUN": {func(x *sent) {
			x.SSRC, x.CSRC, x.Padding, x.Header.PaddingSize = 0, []uint32{5, 6}, true, 7
			_ = x.SetExtension(1, []byte{1, 2, 3})
			x.before = [][]byte{[]byte("\x00\x01\x00\x00\x21\x12\xa4\x42transaction!")}
		}, untouched, clean},
		"a stall and a burst": {during(faultAt, faultAt+2*second, func(x *sent) { x.delay += time.Duration(faultAt+2*second-x.n) * tick }),
			7 * second, func(s StreamReport) bool { return s.Lost == 0 && s.Jumps == 0 }},
		"capture stalls": {from(faultAt, func(x *sent) {
			if x.stream == 0 { // 0.4 s of sound is never captured, and the numbers run on
				x.omitted, x.SequenceNumber, x.Timestamp = x.n < faultAt+10, x.SequenceNumber-10, x.Timestamp-3200
				x.reported = x.reported && !x.omitted
			}
		}), 5 * second, func(s StreamReport) bool { return s.Lost == 0 }},
		"late reports": {during(0, faultAt, func(x *sent) { x.reported = false }), second, clean},
		"an outlying report": {during(faultAt, faultAt+1, func(x *sent) { x.wall += time.Duration(x.stream) * time.Second }),
			untouched, func(s StreamReport) bool { return clean(s) && s.RejectedReports == int(s.SSRC-1) }},
		"the sender's clock steps": {from(faultAt, func(x *sent) { x.wall -= time.Hour }), 2 * second, func(s StreamReport) bool {
			return clean(s) && s.Played == runLength && (s.Sound == nil || s.Sound.Concealed+s.Sound.Cut == 0)
		}},
		"the picture starts late": {during(0, faultAt, func(x *sent) { x.omitted, x.reported = x.stream == 1, x.reported && x.stream == 0 }),
			second, func(s StreamReport) bool { return s.Lost == 0 && s.Late == 0 }},
		"a change of payload type": {from(faultAt, func(x *sent) { x.PayloadType |= uint8(8 * (1 - x.stream)) }), untouched, clean},
	} {
		t.Run(name, func(t *testing.T) {
			report, heard := broadcast(t, runLength, tc.fault)
			heard.wantInStep(t, faultAt+tc.recovery, runLength)
			if delay := heard.delay(runLength - 1); delay > 130*ms {
				t.Errorf("the delay ends at %v", delay)
			}
			for _, s := range report.Streams {
				if !tc.counted(s) {
					t.Errorf("%+v", s)
				}
			}
		})
	}
}

func TestALongSilenceIsNotLoss(t *testing.T) {
	const pause = 750
	report, heard := broadcast(t, runLength+pause, from(faultAt, func(x *sent) {
		if x.stream == 0 {
			x.omitted, x.Marker, x.SequenceNumber = x.n < faultAt+pause, x.n == faultAt+pause, x.SequenceNumber-pause
		}
	}))
	heard.wantInStep(t, faultAt+pause, runLength+pause)
	if s := report.Streams[0]; s.Lost != 0 || s.Jumps+s.Late != 0 || heard.delay(faultAt+pause) > 130*ms {
		t.Errorf("%v, %+v", heard.delay(faultAt+pause), s)
	}
}

func TestSoundDoesNotWaitForAPictureThatHasStopped(t *testing.T) {
	_, heard := broadcast(t, runLength, from(faultAt, func(x *sent) { x.omitted = x.stream == 1 }))
	if len(heard[0]) != runLength || heard.delay(runLength-1) > 40*ms {
		t.Errorf("%d packets were heard, the last after %v", len(heard[0]), heard.delay(runLength-1))
	}
}

func TestTelephoneEventsAreNotHeard(t *testing.T) {
	report, heard := broadcast(t, runLength, during(faultAt, faultAt+5, func(x *sent) {
		if x.stream == 0 {
			x.PayloadType, x.Timestamp, x.Payload = 101, 320*faultAt, []byte{0, 0, 0xff, 0xff}
		}
	}))
	heard.wantInStep(t, faultAt+5, runLength)
	if s := report.Streams[0]; !heard[0][0xffff].IsZero() || s.Lost != 0 || s.Codec != media.PCMU {
		t.Errorf("%+v", s)
	}
}

func TestAKeyFrameOfJumboPacketsInOneBurst(t *testing.T) {
	const packets = 300
	report, heard := broadcast(t, runLength, from(faultAt, func(x *sent) {
		for i := 0; x.stream == 1 && x.n == faultAt && i < packets; i++ {
			part := rtp.Packet{Header: x.Header, Payload: make([]byte, 8988)}
			part.Marker, part.SequenceNumber, part.Payload[0], x.Payload[0] = false, faultAt+uint16(i), byte(0x10*(1-min(i, 1))), 0
			data, _ := part.Marshal()
			x.before = append(x.before, data)
		}
		x.SequenceNumber += uint16(packets * x.stream)
	}))
	if heard.wantInStep(t, 25, runLength); report.Streams[1].Played != runLength+packets {
		t.Errorf("%+v", report.Streams[1])
	}
}

func TestClocksThatDriftApart(t *testing.T) {
	ticks := int(2 * time.Minute / tick)
	if os.Getenv("AVSYNC_LONG") != "" {
		ticks = int(24 * time.Hour / tick)
	}
	report, heard := broadcast(t, ticks, func(x *sent) { // the picture's clock is 500 ppm slow, and the sound's 15 fast
		x.Timestamp = uint32(int64(float64(x.n) * []float64{320 * (1 + 15e-6), 3600 * (1 - 500e-6)}[x.stream]))
	})
	heard.wantInStep(t, ticks-1500, ticks)
	if delay := heard.delay(ticks - 1); delay > 130*ms || math.Abs(report.Sync[0].Playout.Worst) > 20 || report.Streams[1].LateFrames > ticks/100 {
		t.Errorf("a delay of %v, and %+v", delay, report)
	}
}

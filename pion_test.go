package avsync

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
	"github.com/avsync/avsync/transport"
)

// These stand in for pion's types, so that calls run in simulated time. cmd/internal/interop has the real ones.
type (
	fakeConnection struct {
		mu       sync.Mutex
		requests int
	}
	fakeTrack struct {
		codec       pionCodec
		stream, rid string
		packets     pipe
		reports     pipe
		ssrc        uint32
		sequence    uint16
	}
	fakeReceiver struct{ layers []*fakeTrack }
	pipe         chan []byte
)

const stampID, eventType, strangeType = 3, 101, 50

var (
	vp8  = pionCodec{PayloadType: 96, MimeType: "video/VP8", ClockRate: 90000}
	pcmu = pionCodec{MimeType: "audio/PCMU", ClockRate: 8000}
)

func (p pipe) read(b []byte) (int, struct{}, error) {
	switch data, ok := <-p; {
	case !ok:
		return 0, struct{}{}, io.EOF
	case data == nil:
		return 0, struct{}{}, os.ErrDeadlineExceeded
	case data[1] == strangeType:
		return copy(b, data), struct{}{}, errors.New("codec not found")
	default:
		return copy(b, data), struct{}{}, nil
	}
}

func (c *fakeConnection) WriteRTCP(packets []rtcp.Packet) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, ok := packets[0].(*rtcp.PictureLossIndication); ok {
		c.requests++
	}
	return nil
}

// asked reports whether a key frame has been asked for since the last call.
func (c *fakeConnection) asked() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	asked := c.requests > 0
	c.requests = 0
	return asked
}

func (t *fakeTrack) Read(b []byte) (int, struct{}, error)   { return t.packets.read(b) }
func (t *fakeTrack) Codec() pionCodec                       { return t.codec }
func (t *fakeTrack) StreamID() string                       { return t.stream }
func (t *fakeTrack) RID() string                            { return t.rid }
func (r fakeReceiver) Read(b []byte) (int, struct{}, error) { return r.layers[0].reports.read(b) }

func (r fakeReceiver) ReadSimulcast(b []byte, rid string) (int, struct{}, error) {
	return r.layers[slices.IndexFunc(r.layers, func(t *fakeTrack) bool { return t.rid == rid })].reports.read(b)
}

func (fakeReceiver) GetParameters() (p pionParameters) {
	p.Codecs = []pionCodec{{PayloadType: eventType, MimeType: "audio/telephone-event", ClockRate: 8000}}
	p.HeaderExtensions = []pionExtension{{"urn:ietf:params:rtp-hdrext:ntp-64", stampID}, {"http://www.webrtc.org/experiments/rtp-hdrext/abs-capture-time", stampID + 1}}
	return p
}

// call is a receiver, and the frames that it has given.
type call struct {
	*testing.T
	receiver *Receiver
	start    time.Time
	tracks   []*fakeTrack
	frames   []Frame
	done     chan struct{}
}

func newCall(t *testing.T, cfg Config) *call {
	t.Helper()
	r, err := NewReceiver(cfg)
	check(t, err)
	c := &call{T: t, receiver: r, start: time.Now(), done: make(chan struct{})}
	go c.read()
	return c
}

func (c *call) read() {
	defer close(c.done)
	for f, err := c.receiver.ReadFrame(context.Background()); err == nil; f, err = c.receiver.ReadFrame(context.Background()) {
		c.frames = append(c.frames, f)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// add adds a track for each simulcast layer.
func (c *call) add(pc *fakeConnection, codec pionCodec, rids ...string) (layers []*fakeTrack) {
	for _, rid := range rids {
		t := &fakeTrack{codec: codec, stream: "camera", rid: rid, packets: make(pipe), reports: make(pipe), ssrc: uint32(len(c.tracks) + 1)}
		layers, c.tracks = append(layers, t), append(c.tracks, t)
	}
	for _, t := range layers {
		check(c.T, AddTrack(c.receiver, pc, t, fakeReceiver{layers}))
	}
	return layers
}

// end hangs up, and returns each track's frames.
func (c *call) end() map[uint32][]Frame {
	for _, t := range c.tracks {
		close(t.packets)
		close(t.reports)
	}
	synctest.Wait()
	check(c.T, c.receiver.Close())
	<-c.done
	frames := map[uint32][]Frame{}
	for _, f := range c.frames {
		frames[f.SSRC] = append(frames[f.SSRC], f)
	}
	return frames
}

const period = 20 * time.Millisecond

func ntp(at time.Time) uint64 { return (&transport.MediaClock{Origin: at, Rate: 1}).NTP(at) }

// packet returns the track's frame number n.
func (t *fakeTrack) packet(n int, key bool) *rtp.Packet {
	t.sequence++
	p := &rtp.Packet{Payload: slices.Repeat([]byte{0x20}, 160), Header: rtp.Header{
		Version: 2, Marker: t.codec == vp8, PayloadType: t.codec.PayloadType, SequenceNumber: t.sequence, Timestamp: uint32(n * t.codec.ClockRate / 50), SSRC: t.ssrc,
	}}
	if t.codec == vp8 {
		if p.Payload = []byte{0x10, 1, 0, 0, 0x9d, 1, 0x2a, 16, 0, 16, 0}; key {
			p.Payload[1] = 0
		}
	}
	return p
}

func (t *fakeTrack) send(p *rtp.Packet) {
	data, _ := p.Marshal()
	t.packets <- data
}

func (t *fakeTrack) report(n int, captured time.Time) {
	data, _ := (&rtcp.SenderReport{SSRC: t.ssrc, NTPTime: ntp(captured), RTPTime: uint32(n * t.codec.ClockRate / 50)}).Marshal()
	t.reports <- data
}

func TestAKeyFrameIsAskedForWhileTheChainIsBroken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, pc := newCall(t, Config{}), &fakeConnection{}
		video := c.add(pc, vp8, "")[0]
		for n := range 200 {
			if p := video.packet(n, n == 0 || n == 150); n != 50 {
				video.send(p)
			}
			time.Sleep(period)
		}
		frames := c.end()[video.ssrc]
		if len(frames) != 199 || pc.requests < 2 || pc.requests > 4 { // twice a second, once the packet has been given up
			t.Fatalf("%d frames, and %d requests in 2 s", len(frames), pc.requests)
		}
		for i, f := range frames {
			if f.Codec != VP8 || f.Decodable != (i < 50 || i >= 149) || f.Key != (i == 0 || i == 149) {
				t.Errorf("frame %d is %+v", i, f)
			}
		}
	})
}

func TestParticipantsKeepTheirOwnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, Config{})
		near, far := c.add(&fakeConnection{}, pcmu, "")[0], c.add(&fakeConnection{}, pcmu, "")[0]
		for n := range 200 {
			near.send(near.packet(n, true))
			far.send(far.packet(n, true))
			if n%50 == 0 {
				near.report(n, time.Now())
				far.report(n, time.Now().Add(-time.Second))
			}
			time.Sleep(period)
		}
		for ssrc, frames := range c.end() {
			if delay := frames[150].Time - 150*period; delay > 200*time.Millisecond || frames[150].Participant != "camera" {
				t.Errorf("track %d of %q is delayed by %v", ssrc, frames[150].Participant, delay)
			}
		}
	})
}

func TestEverySimulcastLayerHasItsReports(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, Config{})
		layers := c.add(&fakeConnection{}, vp8, "q", "h", "f")
		for n := range 50 {
			for _, l := range layers {
				if l.send(l.packet(n, n == 0)); n == 10 {
					l.report(n, time.Now())
				}
			}
			time.Sleep(period)
		}
		frames := c.end()
		for _, l := range layers {
			if f := frames[l.ssrc][40]; f.RID != l.rid || f.Captured.Sub(c.start.Add(40*period)).Abs() > time.Millisecond {
				t.Errorf("layer %s has %+v", l.rid, f)
			}
		}
	})
}

func TestCaptureTimesGiveLipSyncWithNoReports(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const behind = 10 // the picture's path is this many frames longer
		c, pc := newCall(t, Config{}), &fakeConnection{}
		sound, video := c.add(pc, pcmu, "")[0], c.add(pc, vp8, "")[0]
		send := func(track *fakeTrack, n int) {
			p := track.packet(n, n == 0)
			check(t, p.SetExtension(stampID+uint8(track.ssrc%2), binary.BigEndian.AppendUint64(nil, ntp(c.start.Add(time.Duration(n)*period)))))
			track.send(p)
		}
		for n := range 60 {
			if send(sound, n); n >= behind {
				send(video, n-behind)
			}
			time.Sleep(period)
		}
		frames := c.end()
		if first := frames[video.ssrc][0]; first.Captured.Sub(c.start).Abs() > time.Millisecond {
			t.Errorf("the first picture was captured at %v", first.Captured)
		}
		if skew := frames[video.ssrc][15].Time - frames[sound.ssrc][15].Time; skew.Abs() > 5*time.Millisecond {
			t.Errorf("the picture is %v late", skew)
		}
	})
}

func TestPCMIsUnbrokenAndEachKeyComesOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, Config{SampleRate: 16000})
		sound := c.add(&fakeConnection{}, pcmu, "")[0]
		for n := range 100 {
			p := sound.packet(n, true)
			if event, ok := map[int]byte{4: 7, 6: 7, 8: 10}[n/5]; ok {
				p.PayloadType, p.Timestamp, p.Payload = eventType, uint32(160*(n-n%5)), []byte{event, 10, 0, 160}
			}
			if n != 30 && n != 70 { // the first packet of a key, and one of sound
				sound.send(p)
			}
			time.Sleep(period)
		}
		keys, size := "", 0
		for _, f := range c.end()[sound.ssrc] {
			switch f.Format {
			case Format{PCM, 16000, 1}:
				size += len(f.Data)
			case Format{DTMF, 8000, 1}:
				keys += string(f.Data)
			default:
				t.Fatalf("a frame is %+v", f.Format)
			}
		}
		if seconds := float64(size) / 32000; keys != "77*" || seconds < 1.95 || seconds > 2.3 {
			t.Errorf("there are %.2f s of sound, and the keys %q", seconds, keys)
		}
		if AddTrack(c.receiver, &fakeConnection{}, sound, fakeReceiver{}) == nil {
			t.Error("a closed receiver took a track")
		}
	})
}

// A browser makes a key frame only when it is asked for one.
func TestAReaderThatFellBehindGetsAKeyFrame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, err := NewReceiver(Config{})
		check(t, err)
		c, pc := &call{T: t, receiver: r, done: make(chan struct{})}, &fakeConnection{}
		video, keys := c.add(pc, vp8, "")[0], 0
		const away = maxQueuedFrames + 200
		for n := range away + 100 {
			if n == away {
				if keys != 1 {
					t.Errorf("%d key frames were made while nobody was reading", keys)
				}
				go c.read()
			}
			key := n == 0 || pc.asked()
			if video.send(video.packet(n, key)); key {
				keys++
			}
			time.Sleep(period)
		}
		frames := c.end()[video.ssrc]
		if first, last := frames[0], frames[len(frames)-1]; first.Decodable || !last.Decodable || keys != 2 {
			t.Errorf("after %d key frames, the first frame is %+v and the last %+v", keys, first, last)
		}
	})
}

func TestATrackOutlastsPacketsThatPionRefuses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, Config{})
		sound := c.add(&fakeConnection{}, pcmu, "")[0]
		for n := range 300 {
			p := sound.packet(n, true)
			if n >= 50 && n < 250 {
				p.PayloadType = strangeType
			}
			sound.send(p)
			time.Sleep(period)
		}
		if frames := c.end()[sound.ssrc]; len(frames) != 100 {
			t.Errorf("there are %d frames", len(frames))
		}
	})
}

func TestATrackThatCannotBeReadIsToldOf(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var warnings []string
		c := newCall(t, Config{Warn: func(text string) { warnings = append(warnings, text) }})
		sound := c.add(&fakeConnection{}, pcmu, "")[0]
		for range 100 {
			sound.packets <- nil
		}
		if c.end(); len(warnings) != 1 || !strings.Contains(warnings[0], os.ErrDeadlineExceeded.Error()) {
			t.Errorf("the warnings are %q", warnings)
		}
	})
}

func TestListeningRidesOutStallsThatBreakAConversation(t *testing.T) {
	delays := map[playout.Profile]time.Duration{}
	for _, profile := range []playout.Profile{playout.Conversation, playout.Listening} {
		synctest.Test(t, func(t *testing.T) {
			// What the config says of the stream is wrong, and is not to be believed.
			c := newCall(t, Config{Playout: playout.Config{Profile: profile, Kind: playout.Video, ClockRate: 90000}})
			sound := c.add(&fakeConnection{}, pcmu, "")[0]
			for n := range 2000 {
				if n%500 < 495 { // or else the path has stalled
					time.Sleep(time.Until(c.start.Add(time.Duration(n) * period)))
				} else {
					time.Sleep(time.Until(c.start.Add(time.Duration(n-n%500+500) * period)))
				}
				sound.send(sound.packet(n, true))
			}
			frames := c.end()[sound.ssrc]
			for i := 1; i < len(frames) && profile == playout.Listening; i++ {
				if step := frames[i].Time - frames[i-1].Time; (step - period).Abs() > period/2 {
					t.Errorf("frame %d is %v after the last", i, step)
				}
			}
			delays[profile] = frames[400].Time - 400*period
		})
	}
	if delays[playout.Conversation] >= delays[playout.Listening] {
		t.Errorf("the delays are %v", delays)
	}
}

package avsync

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/session/capture"
	"github.com/avsync/avsync/internal/testenv"
)

func TestFramesComeAsTheyWereWritten(t *testing.T) {
	const start = "\x00\x00\x00\x01"
	const sets, key, delta = start + "\x67\x42\xc0\x1e\xd9" + start + "\x68\xcb\x83", start + "\x65\x88\x84", start + "\x41\x9a\x02"
	sdp, lo := filepath.Join(t.TempDir(), "out.sdp"), testenv.Loopback(t)
	s, err := Dial(t.Context(), "239.255.77.18:45104", SendConfig{SDP: sdp, Interface: lo, TTL: -1}, Format{Codec: H264}, Format{Codec: PCM, SampleRate: 16000})
	check(t, err)
	r, err := Open(t.Context(), sdp, Config{Interface: lo, TTL: -1})
	check(t, err)
	large := key + strings.Repeat("\x55", 3000)
	for n, picture := range []string{sets + large, delta, key, delta} {
		at := time.Duration(n) * period
		check(t, s.WriteFrame(Frame{Format: Format{Codec: H264}, Time: at, Data: []byte(picture)}))
		check(t, s.WriteFrame(Frame{Format: Format{Codec: PCM}, Time: at, Data: bytes.Repeat([]byte{1, 2}, 320)}))
	}
	check(t, s.Close())
	if s.WriteFrame(Frame{Format: Format{Codec: PCM}}) == nil {
		t.Error("a closed sender took a frame")
	}
	var pictures []string
	for heard := false; len(pictures) < 4 || !heard; {
		f, err := r.ReadFrame(t.Context())
		if check(t, err); f.Codec == H264 && f.Decodable {
			pictures = append(pictures, string(f.Data))
		} else if heard = true; f.Format != (Format{"L16", 16000, 1}) || !bytes.HasPrefix(f.Data, []byte{2, 1}) {
			t.Fatalf("a frame is %+v", f)
		}
	}
	check(t, r.Close())
	if !slices.Equal(pictures, []string{sets + large, delta, sets + key, delta}) {
		t.Errorf("the pictures are %.30q", pictures)
	}
}

func TestACaptureWaitsForItsReader(t *testing.T) {
	const packets = 2 * maxQueuedFrames
	var file bytes.Buffer
	w, err := capture.NewWriter(&file)
	check(t, err)
	track, addr := &fakeTrack{codec: pcmu, ssrc: 1}, netip.MustParseAddrPort("192.0.2.1:5004")
	for n := range packets {
		data, _ := track.packet(n, true).Marshal()
		check(t, w.Write(capture.Packet{Time: time.Unix(1e9, 0).Add(time.Duration(n) * period), From: addr, To: addr, Data: data}))
	}
	name := filepath.Join(t.TempDir(), "call.pcapng")
	check(t, errors.Join(w.Flush(), os.WriteFile(name, file.Bytes(), 0o600)))

	r, err := Open(t.Context(), name, Config{Record: name + ".mkv"})
	check(t, err)
	frames := 0
	for ; ; frames++ {
		if _, err = r.ReadFrame(t.Context()); err != nil {
			break
		}
	}
	if check(t, r.Close()); !errors.Is(err, io.EOF) || frames != packets {
		t.Errorf("%v after %d frames", err, frames)
	}
	if info, err := os.Stat(name + ".mkv"); err != nil || info.Size() < packets*320 {
		t.Errorf("the recording is %v: %v", info, err)
	}

	r, err = Open(t.Context(), name, Config{})
	check(t, err)
	check(t, r.Close()) // though nothing was read
}

func TestVideoThatWasDroppedIsNotDecodable(t *testing.T) {
	q := newQueue(false)
	for n := range maxQueuedFrames + 2 {
		q.push(t.Context(), Frame{Key: n%4 == 0, Decodable: true})
	}
	for n, want := range []Frame{{Dropped: 2}, {}, {Decodable: true}, {Decodable: true}} {
		if f, err := q.pop(t.Context()); err != nil || f.Dropped != want.Dropped || f.Decodable != want.Decodable {
			t.Errorf("frame %d is %+v: %v", n, f, err)
		}
	}
}

// The sound and the picture of a transport stream have one SSRC.
func TestSoundDoesNotMendVideoThatWasDropped(t *testing.T) {
	q := newQueue(false)
	for n := range maxQueuedFrames + 1 {
		q.push(t.Context(), Frame{Format: Format{Codec: []Codec{H264, Opus}[n%2]}, Key: n%2 == 1, Decodable: true})
	}
	for range 2 {
		if f, err := q.pop(t.Context()); err != nil || f.Decodable != (f.Codec == Opus) {
			t.Errorf("a frame is %+v: %v", f, err)
		}
	}
}

func TestASenderClosesThoughAFrameIsAnHourAhead(t *testing.T) {
	video := Format{Codec: VP8}
	s, err := Dial(t.Context(), "127.0.0.1:45112", SendConfig{}, video)
	check(t, err)
	check(t, s.WriteFrame(Frame{Format: video, Data: []byte{0}}))
	closed := make(chan error, 1)
	time.AfterFunc(100*time.Millisecond, func() { closed <- s.Close() })
	if s.WriteFrame(Frame{Format: video, Time: time.Hour, Data: []byte{0}}) == nil {
		t.Error("it took a frame that it will not send")
	}
	select {
	case err := <-closed:
		check(t, err)
	case <-time.After(time.Minute):
		t.Error("Close waits for the frame")
	}
}

func TestAFrameThatCannotBeSentIsRefused(t *testing.T) {
	sound, video := Format{Codec: Opus}, Format{Codec: VP8}
	s, err := Dial(t.Context(), "127.0.0.1:45116", SendConfig{Live: true}, sound, video)
	check(t, err)
	packet := []byte{0xf8, 0xff, 0xfe}
	check(t, s.WriteFrame(Frame{Format: sound, Data: packet}))
	for want, f := range map[string]Frame{
		"no data":            {Format: video},
		"not an Opus packet": {Format: sound, Time: period, Data: []byte{3}},
		"is not after":       {Format: sound, Data: packet},
	} {
		if err := s.WriteFrame(f); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v does not say %q", err, want)
		}
	}
	check(t, s.WriteFrame(Frame{Format: sound, Time: period, Data: packet}))
	check(t, s.Close())
}

func TestErrorsNameTheirCause(t *testing.T) {
	const to = "127.0.0.1:45108"
	dir := t.TempDir()
	file := filepath.Join(dir, "file")
	check(t, os.WriteFile(file, []byte("text"), 0o600))
	receive := func(_ *Receiver, err error) error { return err }
	send := func(_ *Sender, err error) error { return err }
	for want, err := range map[string]error{
		"absent.sdp":    receive(Open(t.Context(), filepath.Join(dir, "absent.sdp"), Config{})),
		"has no port":   receive(Open(t.Context(), "127.0.0.1", Config{})),
		"SampleRate":    receive(NewReceiver(Config{SampleRate: 16})),
		"cannot record": receive(NewReceiver(Config{Record: file})),
		"no track":      send(Dial(t.Context(), to, SendConfig{})),
		`send "AV1"`:    send(Dial(t.Context(), to, SendConfig{}, Format{Codec: AV1})),
		"at 0 Hz":       send(Dial(t.Context(), to, SendConfig{}, Format{Codec: PCM})),
		"1 or 2":        send(Dial(t.Context(), to, SendConfig{}, Format{Codec: Opus, Channels: 6})),
		"two tracks":    send(Dial(t.Context(), to, SendConfig{}, Format{Codec: VP8}, Format{Codec: H264})),
		"out.sdp":       send(Dial(t.Context(), to, SendConfig{SDP: filepath.Join(file, "out.sdp")}, Format{Codec: VP8})),
		"a host":        SendFile(t.Context(), file, ":5004", SendConfig{}),
		"absent.wav":    SendFile(t.Context(), filepath.Join(dir, "absent.wav"), to, SendConfig{}),
		"file to send":  SendFile(t.Context(), file, to, SendConfig{SDP: file}),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v does not say %q", err, want)
		}
	}
}

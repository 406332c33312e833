package interop

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/interceptor"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v3"
)

// buildExamples puts the examples in bin. Those of the root package are built as a user would, each in a module outside the checkout.
func buildExamples(bin string) error {
	root, err := filepath.Abs("../../..")
	if err != nil {
		return err
	}
	commands := [][]string{{root, "build", "-o", bin, "./examples/socket"}}
	for name, module := range map[string]string{"record": ".", "frames": ".", "send": ".", "pcm": "examples/pcm"} {
		outside := filepath.Join(bin, name+"-module")
		if err := os.CopyFS(outside, os.DirFS(filepath.Join(root, "examples", name))); err != nil {
			return err
		}
		for _, file := range []string{"go.mod", "go.sum"} { // for the versions
			data, err := os.ReadFile(filepath.Join(root, module, file))
			if err != nil {
				return err
			}
			if err := os.WriteFile(filepath.Join(outside, file), data, 0o600); err != nil {
				return err
			}
		}
		const avsync = "github.com/avsync/avsync"
		commands = append(commands,
			[]string{outside, "mod", "edit", "-module", "example.com/" + name, "-require", avsync + "@v0.0.0", "-replace", avsync + "=" + root},
			[]string{outside, "build", "-o", bin, "."})
	}
	for _, args := range commands {
		if out, err := exec.Command("go", append([]string{"-C"}, args...)...).CombinedOutput(); err != nil {
			return fmt.Errorf("go %v: %w\n%s", args[1:], err, out)
		}
	}
	return nil
}

func TestExamplesAreShort(t *testing.T) {
	r := rig{TB: t, dir: "../../.."}
	for _, name := range []string{"record", "pcm", "frames", "send"} {
		_, code, _ := strings.Cut(string(r.read("examples/"+name+"/main.go")), "\n)\n\n") // what follows the imports
		if lines := strings.Count(code, "\n"); lines == 0 || lines > 25 {
			t.Errorf("%s has %d lines", name, lines)
		}
	}
	if _, code, _ := strings.Cut(string(r.read("examples/frames/main.go")), "package main"); !strings.Contains(string(r.read("README.md")), code) {
		t.Error("the README does not show examples/frames as it is")
	}
}

func TestExamplesSendAndReadFrames(t *testing.T) {
	r := newRig(t)
	r.makeClip(h264 + "-c:a pcm_mulaw -ar 8000 clip.mkv")
	port := ports()
	send := r.start(fmt.Sprintf("send clip.mkv 127.0.0.1:%d out.sdp", port))
	r.until("there is an SDP file", func() bool {
		text, _ := os.ReadFile(filepath.Join(r.dir, "out.sdp"))
		return strings.Contains(string(text), "H264")
	})
	frames := r.start("frames out.sdp")
	send.wait()
	out := frames.printed()
	if first := regexp.MustCompile(`H264 .*`).FindString(out); !strings.Contains(first, "key true") {
		t.Errorf("the first picture is %q", first)
	}
	for _, codec := range []string{"H264", "PCMU"} {
		if n := len(regexp.MustCompile(codec+` frame .* captured 2`).FindAllString(out, -1)); n < 25 {
			t.Errorf("%d frames of %s have a capture time", n, codec)
		}
	}
}

func TestExampleOfASocket(t *testing.T) {
	r, port := newRig(t), ports()
	r.start(fmt.Sprintf("avsync-send --loop --to 127.0.0.1:%d", port))
	r.start(fmt.Sprintf("socket 127.0.0.1:%d", port+2)).await("frame of 2.")
}

func TestExampleRecordsACall(t *testing.T) {
	r, port := newRig(t), ports()
	r.makeClip(h264 + "-c:a libopus clip.mkv")
	recorder := r.start("record 127.0.0.1:0 call.mkv").await("waiting for a call")
	// A caller that missed the first key frame would call with sound alone, and then again. The example takes one call.
	caller := r.start(fmt.Sprintf("avsync-recv 127.0.0.1:%d --mute --duration 8s --whip %s", port, pageURL.FindString(recorder.printed()))).await("listening")
	r.start(fmt.Sprintf("avsync-send clip.mkv --loop --to 127.0.0.1:%d", port))
	caller.wait()
	recorder.wait()
	if offset := r.lipSync("call.mkv"); math.Abs(offset) > inSync {
		t.Errorf("the picture is %.1f ms late", offset)
	}
}

// post returns the answer of an example to an offer.
func (r rig) post(example *process, offer string) string {
	r.Helper()
	resp, err := http.Post(pageURL.FindString(example.await("waiting for a call").printed()), "application/sdp", strings.NewReader(offer)) //nolint:noctx // the example has a time limit
	r.check(err)
	answer, err := io.ReadAll(resp.Body)
	if r.check(errors.Join(err, resp.Body.Close())); resp.StatusCode != http.StatusCreated {
		r.Fatalf("%s: %s", resp.Status, answer)
	}
	return string(answer)
}

// keypad sends the packets of 4 bytes as telephone events, where a pion track has only one payload type.
type keypad struct{ interceptor.NoOp }

const keypadType = 126

func (k *keypad) NewInterceptor(string) (interceptor.Interceptor, error) { return k, nil }

func (*keypad) BindLocalStream(_ *interceptor.StreamInfo, next interceptor.RTPWriter) interceptor.RTPWriter {
	return interceptor.RTPWriterFunc(func(h *rtp.Header, payload []byte, a interceptor.Attributes) (int, error) {
		if len(payload) == 4 {
			h.PayloadType = keypadType
		}
		return next.Write(h, payload, a)
	})
}

func TestExamplePullsPCMAndDigits(t *testing.T) {
	r := newRig(t)
	r.run(ffmpeg + "-f lavfi -i sine=f=1000:r=8000:d=3 -f mulaw tone.raw")
	r.write("run.sh", "exec pcm 127.0.0.1:0 > out.raw")
	example, pc := r.start("sh run.sh"), r.pionPeer(&keypad{})
	track, err := webrtc.NewTrackLocalStaticRTP(webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypePCMU}, "audio", "call")
	r.check(err)
	_, err = pc.AddTrack(track)
	r.check(err)
	offer, err := pc.CreateOffer(nil)
	r.check(err)
	gathered := webrtc.GatheringCompletePromise(pc)
	r.check(pc.SetLocalDescription(offer))
	<-gathered
	withEvents := regexp.MustCompile(`m=audio [^\r]*`).ReplaceAllString(pc.LocalDescription().SDP, fmt.Sprint("$0 ", keypadType))
	answer := r.post(example, withEvents+fmt.Sprintf("a=rtpmap:%d telephone-event/8000\r\n", keypadType))
	r.check(pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: answer}))
	r.until("the call is connected", func() bool { return pc.ConnectionState() == webrtc.PeerConnectionStateConnected })

	tone, start := r.read("tone.raw"), time.Now()
	for n := range 150 {
		p := &rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: uint16(n), Timestamp: uint32(160 * n)}, Payload: tone[160*n:][:160]}
		if event, ok := map[int]byte{20: 4, 24: 11}[n/5]; ok {
			p.Timestamp, p.Marker, p.Payload = uint32(160*(n-n%5)), n%5 == 0, binary.BigEndian.AppendUint16([]byte{event, 10}, uint16(160*(n%5+1)))
		}
		time.Sleep(time.Until(start.Add(time.Duration(n) * 20 * time.Millisecond)))
		r.check(track.WriteRTP(p))
	}
	example.await("key #").interrupt()
	if keys := regexp.MustCompile(`key .`).FindAllString(example.printed(), -1); !slices.Equal(keys, []string{"key 4", "key #"}) {
		t.Errorf("the keys are %q", keys)
	}
	// Only at the right rate does the tone pass the filter. It was sent at -21 dB.
	out := r.run(ffmpeg + "-f s16le -ar 16000 -i out.raw -af bandpass=f=1000:t=h:w=100,volumedetect -f null -")
	if !regexp.MustCompile(`mean_volume: -2[0-5]\.`).MatchString(out) {
		t.Errorf("the tone is not there:\n%s", out)
	}
}

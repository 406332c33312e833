package interop

import (
	"encoding/json"
	"fmt"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/sim/netsim"
	"github.com/avsync/avsync/internal/testenv"
	"github.com/avsync/avsync/transport"
)

const (
	group = "239.255.70.1"
	local = " --iface lo --ttl 0 "
	// inSync is a loose bound in milliseconds, as outside senders' reports are
	// only as exact as a busy machine lets them be. The impaired path's skew is 62.
	inSync = 35
)

var lastPort atomic.Int32

// ports returns the first of four ports that no other test has.
func ports() int { return 20000 + int(lastPort.Add(4)) }

func (r rig) write(name, text string) {
	r.Helper()
	if err := os.WriteFile(filepath.Join(r.dir, name), []byte(text), 0o600); err != nil {
		r.Fatal(err)
	}
}

// receive starts avsync-recv, to record to name.mkv and report to name.json.
func (r rig) receive(name, args string) *process {
	r.Helper()
	return r.start(fmt.Sprintf("avsync-recv %s --mute --record %s.mkv --report %[2]s.json", args+local, name)).await("listening")
}

// wantClean checks that a report has the two codecs, aligned by reports, with nothing malformed.
func (r rig) wantClean(name, codecs string) {
	r.Helper()
	var report receiver.Report
	text := r.read(name + ".json")
	if err := json.Unmarshal(text, &report); err != nil || len(report.Streams) != 2 || report.Skipped.Malformed > 0 {
		r.Fatalf("%v: %s", err, text)
	}
	for _, s := range report.Streams {
		if !strings.Contains(codecs, string(s.Codec)) || s.Lost+int64(s.Undecodable) > 0 || s.Alignment != "sender reports" {
			r.Errorf("stream %+v", s)
		}
	}
}

// impair forwards four ports of the loopback address to the group, with delays.
func (r rig) impair(from, to int, audio, video netsim.Delay) {
	r.Helper()
	var links sync.WaitGroup
	r.Cleanup(links.Wait)
	for i, delay := range []netsim.Delay{audio, audio, video, video} {
		in, err := transport.Listen(netip.MustParseAddrPort(fmt.Sprintf("127.0.0.1:%d", from+i)), transport.Config{})
		if err != nil {
			r.Fatal(err)
		}
		out, err := transport.Dial(netip.MustParseAddrPort(fmt.Sprintf("%s:%d", group, to+i)), transport.Config{Interface: testenv.Loopback(r)})
		if err != nil {
			r.Fatal(err)
		}
		links.Go(func() {
			if err := netsim.Link(r.Context(), in, out, delay.Sampler(uint64(i))); err != nil {
				r.Error(err)
			}
		})
	}
}

func TestLipSyncThroughAnImpairedPath(t *testing.T) {
	for name, send := range map[string]string{
		"ffmpeg":      ffmpeg + "-re -i clip.mkv -map 0:a -c copy -f rtp rtp://127.0.0.1:%d -map 0:v -c copy -bsf:v h264_mp4toannexb -f rtp rtp://127.0.0.1:%d",
		"avsync-send": "avsync-send clip.mkv --to 127.0.0.1:%[1]d",
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.makeClip(h264 + "-c:a pcm_mulaw -ar 8000 clip.mkv")
			from, to := ports(), ports()
			r.impair(from, to, netsim.TestbedAudio, netsim.TestbedVideo)
			source := fmt.Sprintf("%s:%d", group, to)
			on, off := r.receive("on", source), r.receive("off", source+" --sync=false")
			r.run(fmt.Sprintf(send, from, from+2))
			on.interrupt()
			off.interrupt()
			r.wantClean("on", "PCMU H264")
			if with, without := r.lipSync("on.mkv"), r.lipSync("off.mkv"); math.Abs(with) > inSync || without-with < 30 {
				t.Errorf("the picture is %.1f ms late, and %.1f ms without sync", with, without)
			}
		})
	}
}

func TestReceiveFromOthers(t *testing.T) {
	gstreamer := func(audio, video string) string {
		line := "gst-launch-1.0 -q rtpbin name=b filesrc location=clip.mkv ! matroskademux name=d"
		for i, branch := range []string{"d.audio_0 ! queue ! " + audio, "d.video_0 ! queue ! " + video} {
			sink := " ! udpsink host=" + group + " ttl-mc=0 multicast-iface=lo"
			line += fmt.Sprintf(" %s ! b.send_rtp_sink_%d b.send_rtp_src_%[2]d%[3]s port=PORT%[4]d b.send_rtcp_src_%[2]d%[3]s port=PORT%[5]d sync=false async=false",
				branch, i, sink, 2*i, 2*i+1)
		}
		return line
	}
	const viaFFmpeg = ffmpeg + "-re -i clip.mkv -map 0:a -c copy -payload_type 97 -f rtp rtp://" + group + ":PORT0?ttl=0" +
		" -map 0:v -c copy -payload_type 96 -f rtp rtp://" + group + ":PORT2?ttl=0"
	for _, tc := range []struct{ name, clip, audio, video, send string }{
		{"ffmpeg", "-c:v libvpx -g 25 -c:a libopus", "OPUS/48000/2", "VP8", viaFFmpeg},
		{"ffmpeg", mjpeg + "-c:a pcm_s24be", "L24/48000/1", "JPEG", viaFFmpeg},
		{"GStreamer", "-c:v libx264 -g 25 -c:a libopus", "OPUS/48000/2", "H264", gstreamer("opusparse ! rtpopuspay pt=97", "h264parse ! rtph264pay pt=96 config-interval=-1")},
		{"GStreamer", h264 + "-c:a pcm_s16be", "L16/48000/1", "JPEG", gstreamer("rtpL16pay pt=97", "avdec_h264 ! jpegenc ! rtpjpegpay pt=96")},
	} {
		t.Run(tc.name+" "+tc.video, func(t *testing.T) {
			r := newRig(t, "gst-launch-1.0")
			r.makeClip(tc.clip + " clip.mkv")
			port := ports()
			r.write("in.sdp", fmt.Sprintf("c=IN IP4 %s\nm=audio %d RTP/AVP 97\na=rtpmap:97 %s\nm=video %d RTP/AVP 96\na=rtpmap:96 %s/90000\n",
				group, port, tc.audio, port+2, tc.video))
			recv := r.receive("out", "in.sdp")
			line := tc.send
			for i := range 4 {
				line = strings.ReplaceAll(line, fmt.Sprint("PORT", i), fmt.Sprint(port+i))
			}
			select {
			case <-r.start(line).done:
			case <-time.After(15 * time.Second): // GStreamer does not always end when its input does
			}
			recv.interrupt()
			r.wantClean("out", tc.audio+tc.video)
			r.onsets("out.mkv")
		})
	}
}

func TestOthersPlayWhatWeSend(t *testing.T) {
	for name, clip := range map[string]string{
		"L16 and JPEG":   "",
		"PCMA and H.264": "-c:v libx264 -g 25 -c:a pcm_alaw -ar 8000",
		"Opus and VP8":   "-c:v libvpx -g 25 -c:a libopus",
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "gst-launch-1.0", "tshark")
			input := ""
			if clip != "" {
				input = "clip.mkv"
				r.makeClip(clip + " " + input)
			}
			port := ports()
			tshark := fmt.Sprintf("tshark -d udp.port==%d,rtp -d udp.port==%d,rtcp -d udp.port==%d,rtp -d udp.port==%d,rtcp", port, port+1, port+2, port+3)
			capture := r.start(tshark + fmt.Sprintf(" -i lo -l -P -w all.pcapng udp portrange %d-%d", port, port+3)).await("Capture started")
			send := r.start(fmt.Sprintf("avsync-send %s --to %s:%d --loop --sdp out.sdp"+local, input, group, port)).await("sending")
			// ffmpeg stops early when sdpdemux shares its group, so GStreamer has its own stream.
			r.start(fmt.Sprintf("avsync-send %s --to %s:%d --loop --sdp gst.sdp"+local, input, group, ports())).await("sending")
			recv := r.receive("ours", "out.sdp")
			gst := r.start("gst-launch-1.0 -e filesrc location=gst.sdp ! sdpdemux name=d matroskamux name=m ! filesink location=gst.mkv" +
				" d. ! application/x-rtp,media=audio ! queue ! decodebin ! audioconvert ! queue ! m." +
				" d. ! application/x-rtp,media=video ! queue ! decodebin ! videoconvert ! jpegenc ! queue ! m.").await("Setting pipeline to PLAYING")
			r.run(ffmpeg + "-protocol_whitelist file,udp,rtp -i out.sdp -t 7 -c:v mjpeg -c:a pcm_s16le ffmpeg.mkv")
			gst.interrupt()
			send.interrupt()
			recv.interrupt()
			capture.await("Sender Report").await("Receiver Report").await("Source description").await("Goodbye").interrupt()

			r.onsets("ffmpeg.mkv")
			r.onsets("gst.mkv")
			if offset := r.lipSync("ours.mkv"); math.Abs(offset) > 10 {
				t.Errorf("in our own recording the picture is %.1f ms late", offset)
			}
			if bad := r.run(tshark + " -r all.pcapng -Y _ws.malformed||_ws.expert.severity>=warning||!(rtp||rtcp)"); strings.Contains(bad, group) {
				t.Errorf("tshark objects to:\n%s", bad)
			}
		})
	}
}

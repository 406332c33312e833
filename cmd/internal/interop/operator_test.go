package interop

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/receiver"
)

func (r rig) report(name string) (report receiver.Report) {
	r.Helper()
	if err := json.Unmarshal(r.read(name+".json"), &report); err != nil {
		r.Fatal(err)
	}
	return report
}

const srtpKey = "WVNfX19zZW1jdGwgKCkgewkyMjA7fQp9CnVubGVz"

func TestSRTPFromFFmpegJoinedLate(t *testing.T) {
	r := newRig(t)
	port := ports()
	r.write("key", srtpKey+"\n")
	// Its sequence numbers wrap before the receiver starts.
	r.start(fmt.Sprintf(ffmpeg+"-re -f lavfi -i sine=r=8000:samples_per_frame=160 -c:a pcm_mulaw -f rtp -seq 65530 -stats_period 0.5"+
		" -srtp_out_suite AES_CM_128_HMAC_SHA1_80 -srtp_out_params %s srtp://127.0.0.1:%d", srtpKey, port)).await("time=00:00:01")
	r.receive("out", fmt.Sprintf("127.0.0.1:%d --srtp-key-file key --duration 6s", port)).wait()
	if report := r.report("out"); len(report.Streams) != 1 || report.Streams[0].Packets < 200 || report.Streams[0].Reports == 0 || report.Skipped.Unauthentic > 0 {
		t.Errorf("%+v", report)
	}
	if out := r.run(ffmpeg + "-i out.mkv -af bandpass=440,volumedetect -f null -"); !regexp.MustCompile(`mean_volume: -2[01]\.`).MatchString(out) {
		t.Errorf("the recording is not the tone:\n%s", out)
	}
}

func TestAnnouncedAndEncrypted(t *testing.T) {
	r := newRig(t)
	r.write("key", srtpKey)
	r.makeClip(h264 + "-c:a pcm_mulaw -ar 8000 clip.mkv")
	listed := r.start("avsync-recv --list --duration 50s" + local)
	r.start(fmt.Sprintf("avsync-send clip.mkv --loop --to %s:%d --announce --name Studio --srtp-key-file key --sdp out.sdp"+local, group, ports())).await("sending")
	player := r.start(ffmpeg + "-protocol_whitelist file,udp,rtp,srtp -i out.sdp -t 6 -c:v mjpeg -c:a pcm_s16le ffmpeg.mkv")
	r.receive("live", "sap:studio --srtp-key-file key --duration 7s --capture live.pcapng").wait()
	r.wantClean("live", "PCMU H264")
	player.wait()
	r.onsets("ffmpeg.mkv")
	listed.await("sap:Studio").await("H264/90000 as type 96, SRTP with no key").interrupt()

	r.run("avsync-recv live.pcapng --sdp out.sdp --report again.json --record again.mkv --html again.html")
	r.wantClean("again", "PCMU H264")
	first := r.report("live").Streams
	for _, s := range r.report("again").Streams {
		if live := first[slices.IndexFunc(first, func(o receiver.StreamReport) bool { return o.Kind == s.Kind })]; s.Packets != live.Packets || math.Abs(s.MaxJitter-live.MaxJitter) > 0.01 || s.Reports != live.Reports {
			t.Errorf("replayed %+v, and live %+v", s, live)
		}
	}
	if offset := r.lipSync("again.mkv"); math.Abs(offset) > inSync || strings.Count(string(r.read("again.html")), "<svg") < 7 {
		t.Errorf("the picture is %.1f ms late, or the page lacks plots", offset)
	}
}

func TestRecordingAfterAKillAndOnAFullDisk(t *testing.T) {
	r := newRig(t)
	source := fmt.Sprintf("%s:%d", group, ports())
	r.makeClip(h264 + "-c:a pcm_mulaw -ar 8000 clip.mkv")
	recv := r.receive("out", source)
	full := r.start("avsync-recv --mute --overwrite --record /dev/full " + source + local).await("listening")
	r.start("avsync-send clip.mkv --loop --to " + source + local).await("sending")
	time.Sleep(7 * time.Second)
	_ = recv.cmd.Process.Kill()
	<-recv.done
	if flashes, beeps := r.onsets("out.mkv"); len(flashes) < 4 || len(beeps) < 4 {
		t.Errorf("of 7 s, %d flashes and %d beeps are left", len(flashes), len(beeps))
	}
	if <-full.done; full.err == nil || !strings.Contains(full.printed(), "no space left") {
		t.Errorf("%v: %s", full.err, full.printed())
	}
}

// The columns of tshark's table of streams: address, port, SSRC, payload, packets, lost and, last of six times, the highest jitter.
var tsharkStream = regexp.MustCompile(`(\S+) +(\d+) +0x([0-9A-F]{8}) +(.+?) +(\d+) +(-?\d+) \(.*?\)(?: +\S+){5} +(\S+)`)

func TestRealCapturesAgainstTshark(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(os.Getenv("AVSYNC_DATA"), "captures", "*.pcap*"))
	if len(files) == 0 {
		t.Skip("AVSYNC_DATA names no folder with captures")
	}
	r := soleRig(t, "tshark", "ffmpeg")
	for _, file := range files {
		name := filepath.Base(file)
		r.run(fmt.Sprintf("avsync-recv %s --report %s.json --record %[2]s.mkv", file, name))
		// With no signalling to follow, tshark goes by the packets, as we do.
		ours, theirs := r.report(name).Streams, tsharkStream.FindAllStringSubmatch(r.run("tshark --disable-protocol sip --disable-protocol megaco -o rtp.heuristic_rtp:TRUE -q -z rtp,streams -r "+file), -1)
		if len(ours) != len(theirs) {
			t.Errorf("%s: %d streams, and tshark has %d", name, len(ours), len(theirs))
		}
		for _, m := range theirs {
			s := ours[max(slices.IndexFunc(ours, func(s receiver.StreamReport) bool {
				return fmt.Sprintf("%08X", s.SSRC) == m[3] && strings.Contains(s.Address, m[1])
			}), 0)]
			jitter, _ := strconv.ParseFloat(m[7], 64)
			t.Logf("%s %s: %d packets, %d lost, jitter %.3f; tshark %s, %s, %s", name, s.Codec, s.Packets, s.Lost, s.MaxJitter, m[5], m[6], m[7])
			if fmt.Sprint(s.Packets, s.Lost-int64(s.Duplicates)) != m[5]+" "+m[6] ||
				jitter > 0 && !strings.Contains(m[4], ",") && math.Abs(s.MaxJitter-jitter) > max(0.1, jitter/20) {
				t.Errorf("%s: they differ", name)
			}
		}
		if _, err := os.Stat(filepath.Join(r.dir, name+".mkv")); err == nil {
			r.run(ffmpeg + "-xerror -i " + name + ".mkv -map 0 -fps_mode vfr -f null -")
		}
	}
}

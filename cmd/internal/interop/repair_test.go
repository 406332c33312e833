package interop

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/sim/netsim"
	"github.com/avsync/avsync/transport"
)

// busyPicture has several packets a frame, and no two frames alike. It outlasts the pictures that are
// compared, as a receiver that is interrupted leaves out what it still holds.
const busyPicture = " -f lavfi -i testsrc2=s=320x240:r=25 -t 6" + h264 + "-b:v 1M "

// widePorts returns the first of twelve ports that no other test has, which leaves room for FEC.
func widePorts() int { return 20000 + int(lastPort.Add(12)) - 8 }

// forward carries a port of the loopback address to another, but for the datagrams whose numbers are dropped.
func (r rig) forward(from, to int, dropped ...int) {
	r.Helper()
	loopback := func(port int) netip.AddrPort { return netip.MustParseAddrPort(fmt.Sprint("127.0.0.1:", port)) }
	in, err := transport.Listen(loopback(from), transport.Config{})
	if err != nil {
		r.Fatal(err)
	}
	out, err := transport.Dial(loopback(to), transport.Config{})
	if err != nil {
		r.Fatal(err)
	}
	var link sync.WaitGroup
	r.Cleanup(link.Wait)
	n := 0
	link.Go(func() {
		if err := netsim.Link(r.Context(), in, out, func() time.Duration {
			if n++; slices.Contains(dropped, n) {
				return -1
			}
			return 0
		}); err != nil {
			r.Error(err)
		}
	})
}

// losses has lone ones, which a row of five repairs, and a burst, which only the columns can.
var losses = []int{80, 103, 126, 151, 152, 153, 154, 190, 213}

// wantPictures checks that a file starts with the same 75 pictures as the clip, as ffmpeg decodes them.
func (r rig) wantPictures(file, clip string) {
	r.Helper()
	sums := func(file string) (sums []string) {
		for line := range strings.Lines(r.run(ffmpeg + "-v fatal -i " + file + " -an -frames:v 75 -fps_mode passthrough -f framemd5 -")) {
			if !strings.HasPrefix(line, "#") {
				sums = append(sums, line[strings.LastIndex(line, " "):])
			}
		}
		return sums
	}
	if got, want := sums(file), sums(clip); len(want) != 75 || !slices.Equal(got, want) {
		r.Errorf("%s has the pictures\n%q\nand %s\n%q", file, got, clip, want)
	}
}

func TestWeRepairFromFFmpegsFEC(t *testing.T) {
	r := newRig(t)
	r.run(ffmpeg + busyPicture + "clip.ts")
	from, to := widePorts(), widePorts()
	r.forward(from, to, losses...)
	r.forward(from+2, to+2)
	r.forward(from+4, to+4)
	recv := r.receive("out", fmt.Sprintf("127.0.0.1:%d --min-delay 1s", to))
	r.run(ffmpeg + fmt.Sprintf("-re -i clip.ts -c copy -f rtp_mpegts -fec prompeg=l=5:d=5 rtp://127.0.0.1:%d", from))
	recv.interrupt()

	var report receiver.Report
	text := r.read("out.json")
	if err := json.Unmarshal(text, &report); err != nil || len(report.Streams) != 1 {
		t.Fatalf("%v: %s", err, text)
	}
	if s := report.Streams[0]; s.Codec != media.MP2T || s.Lost > 0 || s.RepairedBy.FEC != len(losses) {
		t.Errorf("got %+v", s)
	}
	r.wantPictures("out.mkv", "clip.ts")
}

func TestGStreamerRepairsFromOurFEC(t *testing.T) {
	r := newRig(t, "gst-launch-1.0")
	r.run(ffmpeg + busyPicture + "clip.mkv")
	from, to := widePorts(), widePorts()
	r.forward(from+2, to, losses...)
	// GStreamer gives what it recovers an SSRC of 0, at which its depayloader starts afresh. rtpmux gives all packets the same one.
	const parity = " udpsrc address=127.0.0.1 port=%d caps=application/x-rtp,payload=96 ! d.fec_%d"
	gst := r.start("gst-launch-1.0 -e rtpst2022-1-fecdec name=d size-time=5000000000 ! rtpjitterbuffer latency=1000 ! rtpmux ! rtph264depay" +
		" ! video/x-h264,stream-format=byte-stream ! filesink location=gst.h264" +
		fmt.Sprintf(" udpsrc address=127.0.0.1 port=%d caps=application/x-rtp,media=video,clock-rate=90000,encoding-name=H264,payload=96 ! d.sink", to) +
		fmt.Sprintf(parity, from+4, 0) + fmt.Sprintf(parity, from+6, 1)).await("Setting pipeline to PLAYING")
	r.run(fmt.Sprintf("avsync-send clip.mkv --fec 5x5 --to 127.0.0.1:%d", from))
	gst.interrupt()
	r.wantPictures("gst.h264", "clip.mkv")
}

package interop

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/transport"
)

// cpu returns the time that all the threads of the process have run, in it and in the kernel.
func (p *process) cpu() (total time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.cmd.Process.Pid))
	for _, name := range threads {
		var ran time.Duration
		text, _ := os.ReadFile(name)
		_, _ = fmt.Sscan(string(text), &ran)
		total += ran
	}
	return total
}

// peakMB returns the most memory that the process has had resident.
func (p *process) peakMB() float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes float64
	_, _ = fmt.Sscan(peak, &kibibytes)
	return kibibytes * 1024 / 1e6
}

// busy returns the percentage of one core that each process takes over the same seconds, once they have settled.
func busy(processes ...*process) []float64 {
	const settling, length = 3 * time.Second, 8 * time.Second
	time.Sleep(settling)
	shares := make([]float64, len(processes))
	for i, p := range processes {
		shares[i] = -p.cpu().Seconds()
	}
	time.Sleep(length)
	for i, p := range processes {
		shares[i] = 100 * (shares[i] + p.cpu().Seconds()) / length.Seconds()
	}
	return shares
}

// sendL24 sends a tone to a group, once for each of some SSRCs, in packets of some length, until stop is called.
func (r rig) sendL24(to netip.AddrPort, streams, channels int, length time.Duration) (stop func()) {
	conn, err := transport.Dial(to, transport.Config{})
	r.check(err)
	ticks, packet := int(48000*length/time.Second), append([]byte{0x80, 96}, make([]byte, 10)...)
	for i := range ticks * channels {
		v := int32(1e5 * math.Sin(2*math.Pi*float64(i/channels)/float64(ticks)))
		packet = append(packet, byte(v>>16), byte(v>>8), byte(v))
	}
	ctx, cancel := context.WithCancel(r.Context())
	done, start := make(chan struct{}), time.Now()
	go func() {
		defer close(done)
		defer func() { _ = conn.Close() }()
		for i := 0; ctx.Err() == nil; i++ {
			time.Sleep(time.Until(start.Add(time.Duration(i) * length)))
			binary.BigEndian.PutUint16(packet[2:], uint16(i))
			binary.BigEndian.PutUint32(packet[4:], uint32(i*ticks))
			for ssrc := range uint32(streams) {
				binary.BigEndian.PutUint32(packet[8:], ssrc+1)
				_ = conn.Write(packet)
			}
		}
	}()
	return func() { cancel(); <-done }
}

// ours starts avsync-recv with the same delay as theirs. It decodes the sound, and writes it nowhere.
func (r rig) ours(args string) *process {
	return r.start("avsync-recv " + args + local + "--mute --wav /dev/null --overwrite --min-delay 50ms --max-delay 50ms").await("listening")
}

// branch is one session of an rtpbin.
type branch struct {
	group       netip.AddrPort
	caps, chain string
}

func (r rig) theirs(branches ...branch) *process {
	line := "gst-launch-1.0 rtpbin name=b latency=50"
	for i, s := range branches {
		from := fmt.Sprintf(" udpsrc multicast-iface=lo address=%v buffer-size=4194304 port=", s.group.Addr())
		media, _, _ := strings.Cut(s.caps, ",")
		line += fmt.Sprintf("%s%d caps=application/x-rtp,%s ! b.recv_rtp_sink_%d%[1]s%[5]d ! b.recv_rtcp_sink_%[4]d b. ! application/x-rtp,%[6]s ! %[7]s fakesink sync=true async=false",
			from, s.group.Port(), s.caps, i, s.group.Port()+1, media, s.chain)
	}
	return r.start(line).await("New clock")
}

const h264Caps = "media=video,encoding-name=H264,clock-rate=90000"

func freshGroup() netip.AddrPort { return netip.AddrPortFrom(streamGroup.Addr(), uint16(ports())) }

func reportCost(b *testing.B, ours, theirs *process) {
	b.Helper()
	idle := soleRig(b).ours(freshGroup().String())
	shares := busy(ours, theirs)
	for unit, figure := range map[string]float64{
		"ns/op": 0, "cpu-%": shares[0], "gstreamer-cpu-%": shares[1], "ratio": shares[0] / shares[1],
		"MB": ours.peakMB(), "idle-MB": idle.peakMB(), "gstreamer-MB": theirs.peakMB(),
	} {
		b.ReportMetric(figure, unit)
	}
}

// BenchmarkReceiving has avsync-recv and GStreamer's rtpbin play one group at once, with 50 ms of delay.
// Both decode the sound, and neither the picture.
func BenchmarkReceiving(b *testing.B) {
	b.Run("1080p_and_Opus", func(b *testing.B) {
		r, sound := soleRig(b, "ffmpeg", "gst-launch-1.0"), freshGroup()
		r.run(ffmpeg + "-f lavfi -i testsrc2=s=1920x1080:r=30 -f lavfi -i anoisesrc=a=0.1:c=pink -t 3 -ac 2 -c:a libopus -b:a 96k" + h264 + "-g 30 -b:v 8M -minrate 8M -maxrate 8M -bufsize 2M in.mkv")
		r.start(fmt.Sprintf("avsync-send in.mkv --loop --sdp s.sdp --to %v%s", sound, local)).await("sending")
		ours, theirs := r.ours("s.sdp"), r.theirs(
			branch{sound, "media=audio,encoding-name=OPUS,clock-rate=48000", "rtpopusdepay ! opusdec !"},
			branch{netip.AddrPortFrom(sound.Addr(), sound.Port()+2), h264Caps, ""})
		for b.Loop() {
			reportCost(b, ours, theirs)
		}
	})
	for _, length := range []time.Duration{time.Millisecond, 125 * time.Microsecond} {
		b.Run(fmt.Sprint("L24_in_", length), func(b *testing.B) {
			r, group := soleRig(b, "gst-launch-1.0"), freshGroup()
			ours := r.ours(group.String() + " --format 96=L24/48000/8 --channels 8")
			theirs := r.theirs(branch{group, "media=audio,encoding-name=L24,clock-rate=48000,channels=8", "rtpL24depay ! audioconvert ! audio/x-raw,format=S16LE !"})
			defer r.sendL24(group, 1, 8, length)()
			for b.Loop() {
				reportCost(b, ours, theirs)
			}
		})
	}
}

// BenchmarkManyStreams gives the cost of each of 64 streams of 1 ms stereo, as a ratio to that of one alone.
func BenchmarkManyStreams(b *testing.B) {
	r, one, many := soleRig(b), freshGroup(), freshGroup()
	const format = " --format 96=L24/48000/2"
	alone, crowded := r.ours(one.String()+format), r.ours(many.String()+format)
	defer r.sendL24(one, 1, 2, time.Millisecond)()
	defer r.sendL24(many, 64, 2, time.Millisecond)()
	for b.Loop() {
		shares := busy(alone, crowded)
		b.ReportMetric(shares[0], "one-cpu-%")
		b.ReportMetric(shares[1], "64-cpu-%")
		b.ReportMetric(shares[1]/64/shares[0], "ratio")
	}
	b.ReportMetric(float64(dropped(many)), "dropped")
}

// dropped returns the datagrams that the sockets on a port had no room for.
func dropped(group netip.AddrPort) (total int) {
	table, _ := os.ReadFile("/proc/net/udp")
	for line := range strings.Lines(string(table)) {
		if fields, n := strings.Fields(line), 0; strings.HasSuffix(fields[1], fmt.Sprintf(":%04X", group.Port())) {
			_, _ = fmt.Sscan(fields[len(fields)-1], &n)
			total += n
		}
	}
	return total
}

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/receiver"
)

// pictures returns the checksum of each picture that ffmpeg decodes from a file.
func (r rig) pictures(file string) (sums []string) {
	r.Helper()
	for line := range strings.Lines(r.run(ffmpeg + "-v quiet -i " + file + " -an -fps_mode passthrough -f framemd5 -")) {
		if fields := strings.Fields(line); !strings.HasPrefix(line, "#") {
			sums = append(sums, fields[len(fields)-1])
		}
	}
	return sums
}

// crossing is one way of getting a stream over a path.
type crossing struct {
	name string
	// delay is what it adds to the path's own. If that is 0, the receiver's report says.
	delay time.Duration
	// The sender and the receiver are given these arguments.
	send, receive string
	offered       *atomic.Int64
}

func (r rig) byRelays(path wanPath, seed uint64) crossing {
	r.Helper()
	a, b := ports(), ports()
	listen := func(port int, link string) string {
		return fmt.Sprintf("listen = '%v'\nlinks = [%q]", loopback(port), link)
	}
	r.writeNetwork(table("a", loopback(a+1).String(), listen(a, "b")) + table("b", loopback(b+1).String(), listen(b, "a")))
	c := crossing{name: "avsync", offered: r.lay(path, b+1, a+1, b, seed)}
	first := r.start(fmt.Sprintf("avsync-relay run net.toml --name a --http %v", loopback(a)))
	r.start(fmt.Sprintf("avsync-relay run net.toml --name b --http %v", loopback(b))).await("link up")
	first.await("link up")
	const through = " --key-file member.key --relay "
	c.send, c.receive = "--to "+streamGroup.String()+through+loopback(a).String(), streamGroup.String()+through+loopback(b).String()
	return c
}

// bySRT has SRT carry the same RTP packets. Its delay is its latency alone, as if the receiver behind it added none.
func (r rig) bySRT(path wanPath, latency time.Duration, seed uint64) crossing {
	r.Helper()
	in, link, out := ports(), ports(), ports()
	c := crossing{
		name: fmt.Sprint("srt", latency.Milliseconds()), delay: latency, offered: r.lay(path, link, link+1, link+2, seed),
		send: "--to " + loopback(in).String(), receive: loopback(out).String(),
	}
	r.start(fmt.Sprintf("srt-live-transmit srt://%v?mode=listener&latency=%d udp://%v", loopback(link+2), latency.Milliseconds(), loopback(out+2)))
	r.start(fmt.Sprintf("srt-live-transmit udp://%v?rcvbuf=4194304 srt://%v?mode=caller&latency=%d", loopback(in+2), loopback(link), latency.Milliseconds()))
	return c
}

// BenchmarkRepairBesideSRT sends one clip by two relays and by SRT at once, over paths that are alike.
// Each round of -benchtime has other losses, and the figures are the means.
func BenchmarkRepairBesideSRT(b *testing.B) {
	const seconds, joining = 30, 50 // frames
	maker := soleRig(b, "ffmpeg", "srt-live-transmit")
	clip := filepath.Join(maker.dir, "in.mkv")
	maker.run(ffmpeg + fmt.Sprint("-f lavfi -i testsrc2=s=640x360:r=25,noise=alls=12:allf=t -t ", seconds) + h264 + "-g 50 -sc_threshold 0 -b:v 3M -maxrate 3M -bufsize 1M " + clip)
	sent := maker.pictures(clip)[joining:]
	file, err := os.Stat(clip)
	if err != nil {
		b.Fatal(err)
	}
	for _, path := range []wanPath{{}, {loss: 0.01}, {loss: 0.05}, {loss: 0.1}, {loss: 0.02, burst: 50 * time.Millisecond}} {
		path.delay = 25 * time.Millisecond
		b.Run(fmt.Sprintf("loss=%g%%,burst=%v", 100*path.loss, path.burst), func(b *testing.B) {
			sums, seed := map[string]float64{}, uint64(0)
			for ; b.Loop(); seed++ {
				r := soleRig(b)
				crossings := []crossing{r.bySRT(path, 120*time.Millisecond, seed), r.bySRT(path, 200*time.Millisecond, seed), r.byRelays(path, seed)}
				time.Sleep(3 * time.Second) // for handshakes and an election through the loss
				var receivers []*process
				for _, c := range crossings {
					receivers = append(receivers, r.start(fmt.Sprintf("avsync-recv %s --format 96=H264/90000 --mute --duration %ds --record %s.mkv --report %[3]s.json", c.receive, seconds+4, c.name)))
				}
				time.Sleep(2 * time.Second)
				for _, c := range crossings {
					r.start("avsync-send " + clip + " " + c.send)
				}
				for i, c := range crossings {
					receivers[i].wait()
					shown := r.pictures(c.name + ".mkv")
					intact := slices.DeleteFunc(slices.Clone(sent), func(sum string) bool { return !slices.Contains(shown, sum) })
					delay := float64(c.delay.Milliseconds())
					if delay == 0 {
						delay = decode[receiver.Report](r, r.run("cat "+c.name+".json")).Streams[0].Delay
					}
					sums[c.name+"-intact-%"] += 100 * float64(len(intact)) / float64(len(sent))
					sums[c.name+"-delay-ms"] += delay
					sums[c.name+"-overhead-%"] += 100*float64(c.offered.Load())/float64(file.Size()) - 100
				}
			}
			b.ReportMetric(0, "ns/op")
			for unit, sum := range sums {
				b.ReportMetric(sum/float64(seed), unit)
			}
		})
	}
}

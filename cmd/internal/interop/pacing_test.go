package interop

import (
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/avsync/avsync/transport"
)

// evenness returns the percentage of the next gaps between kernel arrival times that are within a quarter of 1 ms.
func evenness(s transport.Socket, gaps int) float64 {
	buf, even := make([]byte, transport.MaxDatagram), 0
	last, err := s.Read(buf)
	for i := 0; i < gaps && err == nil; i++ {
		var d transport.Datagram
		if d, err = s.Read(buf); (d.Arrival.Sub(last.Arrival) - time.Millisecond).Abs() <= time.Millisecond/4 {
			even++
		}
		last = d
	}
	return 100 * float64(even) / float64(gaps)
}

// BenchmarkPacing has avsync-send and GStreamer send one file at once, as stereo L24 in 1 ms packets.
func BenchmarkPacing(b *testing.B) {
	const gaps = 8000
	for b.Loop() {
		r := soleRig(b, "ffmpeg", "gst-launch-1.0")
		r.run(ffmpeg + "-f lavfi -i sine=1000:r=48000:d=20 -ac 2 -c:a pcm_s24le tone.wav")
		ours, theirs := netip.AddrPortFrom(streamGroup.Addr(), uint16(ports())), netip.AddrPortFrom(streamGroup.Addr(), uint16(ports()))
		senders := []struct {
			prefix  string
			group   netip.AddrPort
			process *process
		}{
			{"", ours, r.start(fmt.Sprintf("avsync-send tone.wav --ptime 1ms --to %v%s", ours, local)).await("sending")},
			{"gstreamer-", theirs, r.start(fmt.Sprintf("gst-launch-1.0 filesrc location=tone.wav ! wavparse ! audioconvert ! rtpL24pay min-ptime=1000000 max-ptime=1000000 ! "+
				"udpsink host=%v port=%d multicast-iface=lo ttl-mc=0", theirs.Addr(), theirs.Port())).await("New clock")},
		}
		time.Sleep(time.Second)
		var (
			listeners  sync.WaitGroup
			even, busy [2]float64
		)
		for i, s := range senders {
			socket := r.listen(transport.Native{}, s.group)
			listeners.Go(func() {
				defer time.AfterFunc(2*gaps*time.Millisecond, func() { _ = socket.Close() }).Stop()
				start, cpu := time.Now(), s.process.cpu()
				even[i] = evenness(socket, gaps)
				busy[i] = 100 * (s.process.cpu() - cpu).Seconds() / time.Since(start).Seconds()
			})
		}
		listeners.Wait()
		for i, s := range senders {
			b.ReportMetric(even[i], s.prefix+"even-%")
			b.ReportMetric(busy[i], s.prefix+"cpu-%")
			s.process.interrupt()
		}
		b.ReportMetric(busy[0]/busy[1], "cpu-ratio")
	}
}

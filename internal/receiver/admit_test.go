package receiver

import (
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/session/sdpfile"
)

func liveHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func TestAFloodDoesNotStopWhatIsPlaying(t *testing.T) {
	const heapCap, steps = 400 << 20, 300
	random := rand.New(rand.NewPCG(3, 4))
	for name, flood := range map[string]func(n int) (session int, h rtp.Header, size int){
		"new SSRCs": func(int) (int, rtp.Header, int) { return 0, rtp.Header{SSRC: random.Uint32()}, 1200 },
		"new SSRCs in pairs": func(n int) (int, rtp.Header, int) {
			return n / 2 % 2, rtp.Header{SSRC: 9 + uint32(n/2), SequenceNumber: uint16(n), Timestamp: 160 * uint32(n)}, 160
		},
		"frames that never end": func(n int) (int, rtp.Header, int) {
			return 1, rtp.Header{PayloadType: 26, SSRC: 9 + uint32(n%70), SequenceNumber: uint16(n / 70)}, 30000
		},
		"the far future": func(n int) (int, rtp.Header, int) {
			return 1, rtp.Header{PayloadType: 26, Marker: true, SSRC: 9 + uint32(n%70), SequenceNumber: uint16(n / 70), Timestamp: 800000 * uint32(n/70)}, 30000
		},
		"its SSRC, far in the future": func(n int) (int, rtp.Header, int) {
			return 0, rtp.Header{SSRC: 1, SequenceNumber: uint16(n), Timestamp: 1<<30 + uint32(n)<<12}, 160
		},
	} {
		sound, picture, _ := sdpfile.Pair(netip.MustParseAddrPort("239.1.2.3:5004"))
		r, _ := New(epoch, Config{Sessions: []sdpfile.Stream{sound, picture}, Mix: audio.Format{Rate: 8000, Channels: 1}, Warn: func(string) {}})
		var peak uint64
		for step, n := 0, 0; step < steps; step++ {
			var s script
			at := time.Duration(step) * 20 * ms
			s.addPacket(0, at, rtp.Header{SSRC: 1, SequenceNumber: uint16(step), Timestamp: 160 * uint32(step)}, 160)
			for ; n < 70*(step-50); n++ {
				session, h, size := flood(n)
				s.addPacket(session, at, h, size)
			}
			for i, d := range s {
				if i > 0 {
					d.From = netip.MustParseAddrPort("192.0.2.1:10")
				}
				_ = r.Receive(d.session, d.Datagram) // there is no output to fail
			}
			if step%50 == 49 {
				peak = max(peak, liveHeap())
			}
		}
		streams := r.Report().Streams
		playing := streams[slices.IndexFunc(streams, func(s StreamReport) bool { return s.SSRC == 1 })]
		t.Logf("%s: %d MiB; %d played, %.0f ms concealed", name, peak>>20, playing.Played, playing.Sound.Concealed)
		if peak > heapCap || playing.Played < steps-5 || playing.Sound.Concealed > 20 {
			t.Errorf("%s: %d MiB, and %+v %+v", name, peak>>20, playing, playing.Sound)
		}
	}
}

package broadcast

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/internal/httpd"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/rtc"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func eventually(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(10 * ms) {
		if time.Now().After(deadline) {
			tb.Fatalf("it is never so that %s", what)
		}
	}
}

// serve serves a hub over WHEP on the loopback.
func serve(tb testing.TB, h *Hub, limit int) rtc.Remote {
	tb.Helper()
	l, err := httpd.Listen(":0")
	must(tb, err)
	host, err := rtc.NewServer(l.Addr().(*net.TCPAddr))
	must(tb, err)
	mux, endpoint := http.NewServeMux(), &rtc.Endpoint{Limit: limit, Open: func(o rtc.Offer) (rtc.Session, error) { return h.Open(host, o) }}
	endpoint.Register(tb.Context(), mux, "/whep")
	go func() { _ = httpd.Serve(tb.Context(), l, mux) }()
	tb.Cleanup(func() {
		endpoint.Wait()
		host.Close()
	})
	return rtc.Remote{URL: &url.URL{Scheme: "http", Host: l.Addr().String(), Path: "/whep"}}
}

// peer counts the packets that it is sent.
type peer struct {
	pc      *webrtc.PeerConnection
	hangUp  func()
	packets atomic.Int64
	ssrc    atomic.Uint32 // of the picture
}

func connect(ctx context.Context, to rtc.Remote) (*peer, error) {
	pc, err := rtc.NewClient(true).Receiver(media.PCMU, media.VP8)
	if err != nil {
		return nil, err
	}
	p := &peer{pc: pc}
	for _, kind := range []webrtc.RTPCodecType{webrtc.RTPCodecTypeAudio, webrtc.RTPCodecTypeVideo} {
		_, _ = pc.AddTransceiverFromKind(kind, webrtc.RTPTransceiverInit{Direction: webrtc.RTPTransceiverDirectionRecvonly})
	}
	pc.OnTrack(func(track *webrtc.TrackRemote, _ *webrtc.RTPReceiver) {
		for packet, _, err := track.ReadRTP(); err == nil; packet, _, err = track.ReadRTP() {
			if track.Kind() == webrtc.RTPCodecTypeVideo {
				p.ssrc.Store(packet.SSRC)
			}
			p.packets.Add(1)
		}
	})
	if p.hangUp, err = to.Offer(ctx, pc); err != nil {
		_ = pc.Close()
	}
	return p, err
}

func (p *peer) leave() {
	p.hangUp()
	_ = p.pc.Close()
}

func TestALateViewerGetsThePicturesSinceTheKeyFrame(t *testing.T) {
	h := NewHub()
	server := serve(t, h, 1)
	if _, err := connect(t.Context(), server); err == nil || !strings.Contains(err.Error(), "nothing is playing yet") {
		t.Fatalf("with nothing playing: %v", err)
	}
	for n := range 70 {
		play(h, 2, n, 100, time.Now())
	}
	p, err := connect(t.Context(), server)
	must(t, err)
	defer p.leave()
	eventually(t, "10 pictures come", func() bool { return p.packets.Load() == 10 })

	must(t, p.pc.WriteRTCP([]rtcp.Packet{&rtcp.PictureLossIndication{MediaSSRC: p.ssrc.Load()}}))
	eventually(t, "they come again when asked for", func() bool { return p.packets.Load() == 20 })
	if _, err := connect(t.Context(), server); err == nil || !strings.Contains(err.Error(), "the limit of 1") {
		t.Errorf("past the limit: %v", err)
	}
}

func footprint() (goroutines int, heap float64) {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // pools are emptied by the second
	runtime.ReadMemStats(&stats)
	return runtime.NumGoroutine(), float64(stats.HeapAlloc) / 1e6
}

// audience plays 0.7 Mbit/s of video and its sound to viewers, all of which must get every packet.
// It returns by how many megabytes the heap has grown once they have left.
func audience(tb testing.TB, size int, length time.Duration) (grown float64) {
	tb.Helper()
	const packetsPerPicture = 3
	h := NewHub()
	server := serve(tb, h, size)
	play(h, 2, 0, 100, time.Now())
	goroutines, heap := footprint()
	peers := make([]*peer, size)
	for i := range peers {
		var err error
		peers[i], err = connect(tb.Context(), server)
		must(tb, err)
		eventually(tb, "the key frame comes", func() bool { return peers[i].packets.Load() == 1 })
	}
	steps, start := int(length/(20*ms)), time.Now()
	for n := 1; n <= steps; n++ {
		time.Sleep(time.Until(start.Add(time.Duration(n) * 20 * ms)))
		play(h, 2, n, packetsPerPicture*(maxPayload-10), time.Now())
	}
	var leaving sync.WaitGroup
	for _, p := range peers {
		eventually(tb, "every packet comes", func() bool { return p.packets.Load() == int64(1+steps+steps/2*packetsPerPicture) })
	}
	for _, p := range peers {
		leaving.Go(p.leave)
	}
	leaving.Wait()
	clear(peers)
	eventually(tb, "their goroutines have ended", func() bool { return runtime.NumGoroutine() <= goroutines })
	_, after := footprint()
	return after - heap
}

func TestViewersLoseNothingAndLeaveNothing(t *testing.T) {
	if grown := audience(t, 10, time.Second); grown > 2 {
		t.Errorf("the heap has grown by %.1f MB", grown)
	}
}

func BenchmarkHundredViewers(b *testing.B) {
	for b.Loop() {
		b.ReportMetric(audience(b, 100, 20*time.Second), "MB-left")
	}
}

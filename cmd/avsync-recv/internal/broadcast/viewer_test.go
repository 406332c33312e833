package broadcast

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/http"
	"net/url"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/ice/v2"
	"github.com/pion/interceptor"
	"github.com/pion/rtcp"
	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/cmd/internal/httpd"
	"github.com/avsync/avsync/cmd/internal/rtc"
	"github.com/avsync/avsync/internal/media"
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
	host, err := rtc.NewServer(l.Addr().(*net.TCPAddr), rtc.Reach{})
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
	return connectWith(ctx, to, pc)
}

func connectWith(ctx context.Context, to rtc.Remote, pc *webrtc.PeerConnection) (_ *peer, err error) {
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

// lossyConn loses every tenth packet of video, the first time that it comes.
type lossyConn struct {
	net.PacketConn
	seen map[uint16]bool
	lost atomic.Int64
}

func (c *lossyConn) ReadFrom(b []byte) (int, net.Addr, error) {
	const vp8Type = 96
	for {
		n, from, err := c.PacketConn.ReadFrom(b)
		if n < 12 || b[0]>>6 != 2 || b[1]&0x7f != vp8Type {
			return n, from, err
		}
		seq := binary.BigEndian.Uint16(b[2:])
		again := c.seen[seq]
		if c.seen[seq] = true; again || len(c.seen)%10 != 5 {
			return n, from, err
		}
		c.lost.Add(1)
	}
}

func TestLostPicturesAreSentAgain(t *testing.T) {
	h := NewHub()
	play(h, 2, 0, 100, time.Now())
	socket, err := net.ListenPacket("udp4", "127.0.0.1:0")
	must(t, err)
	lossy := &lossyConn{PacketConn: socket, seen: map[uint16]bool{}}
	mux := webrtc.NewICEUDPMux(nil, lossy)
	defer func() { _ = mux.Close() }()
	var (
		settings webrtc.SettingEngine
		engine   webrtc.MediaEngine
		registry interceptor.Registry
	)
	settings.SetICEUDPMux(mux)
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	must(t, errors.Join(engine.RegisterDefaultCodecs(), webrtc.ConfigureNack(&engine, &registry)))
	pc, err := webrtc.NewAPI(webrtc.WithSettingEngine(settings), webrtc.WithMediaEngine(&engine), webrtc.WithInterceptorRegistry(&registry)).NewPeerConnection(webrtc.Configuration{})
	must(t, err)
	p, err := connectWith(t.Context(), serve(t, h, 1), pc)
	must(t, err)
	defer p.leave()
	eventually(t, "the key frame comes", func() bool { return p.packets.Load() == 1 })
	if !strings.Contains(pc.RemoteDescription().SDP, "a=rtcp-fb:96 nack \r\n") {
		t.Errorf("a browser would not ask:\n%s", pc.RemoteDescription().SDP)
	}

	const pictures, packetsPerPicture = 16, 3
	for range pictures {
		h.Picture(3, vp8, media.Frame{Data: make([]byte, packetsPerPicture*(maxPayload-10))}, time.Now())
	}
	eventually(t, "every packet comes", func() bool { return p.packets.Load() == 1+pictures*packetsPerPicture })
	if lost := lossy.lost.Load(); lost != 5 {
		t.Errorf("%d packets were lost on the way", lost)
	}
}

func TestAViewerGetsTheTracksThatItAsksFor(t *testing.T) {
	h, _ := watching()
	host := rtc.NewClient(true)
	s, err := h.Open(host, rtc.Offer{media.Audio: {media.Opus, media.PCMU}})
	must(t, err)
	if n := len(s.Connection.GetSenders()); s.Connection.Close() != nil || n != 1 {
		t.Errorf("%d tracks for one who wants only sound", n)
	}
	if _, err := h.Open(host, rtc.Offer{media.Video: {media.H264}}); !errors.Is(err, rtc.ErrUnsuitable) || !strings.Contains(err.Error(), "VP8") {
		t.Errorf("without the codec: %v", err)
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

package broadcast

import (
	"context"
	"encoding/binary"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/cmd/internal/rtc"
	"github.com/avsync/avsync/internal/media"
)

// publishTo plays numbered pictures, with sound, to a WHIP endpoint until the test ends. Only the first is a key frame.
func publishTo(t *testing.T, onPicture func(*webrtc.PeerConnection, *rtp.Packet)) {
	t.Helper()
	host, err := rtc.NewServer(&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}, rtc.Reach{})
	must(t, err)
	mux, endpoint := http.NewServeMux(), &rtc.Endpoint{Limit: 2, Receives: true, Open: func(rtc.Offer) (rtc.Session, error) {
		pc, err := host.Receiver(media.PCMU, media.VP8)
		pc.OnTrack(func(track *webrtc.TrackRemote, _ *webrtc.RTPReceiver) {
			for p, _, err := track.ReadRTP(); err == nil && track.Kind() == webrtc.RTPCodecTypeVideo; p, _, err = track.ReadRTP() {
				onPicture(pc, p)
			}
		})
		return rtc.Session{Connection: pc, Run: func(ctx context.Context) { <-ctx.Done() }}, err
	}}
	endpoint.Register(t.Context(), mux, "/whip")
	server, h := httptest.NewServer(mux), NewHub()
	url, err := rtc.ParseRemote(server.URL + "/whip")
	must(t, err)
	var running sync.WaitGroup
	running.Go(func() { h.Publish(t.Context(), rtc.Remote{URL: url}, func(string) {}) })
	running.Go(func() {
		for n := uint32(0); t.Context().Err() == nil; n++ {
			h.Sound(2, pcmu, &rtp.Packet{Header: rtp.Header{Timestamp: 160 * n}, Payload: make([]byte, 160)}, time.Now())
			h.Picture(3, vp8, media.Frame{Key: n == 0, Data: binary.BigEndian.AppendUint32(make([]byte, 20), n)}, time.Now())
			time.Sleep(20 * ms)
		}
	})
	t.Cleanup(func() {
		running.Wait()
		endpoint.Wait()
		server.Close()
		host.Close()
	})
}

func TestAServerThatAsksForKeyFramesGetsEachPictureOnce(t *testing.T) {
	t.Parallel()
	var (
		mu       sync.Mutex
		numbers  []uint32
		askedAt  time.Time
		requests atomic.Int32
	)
	publishTo(t, func(pc *webrtc.PeerConnection, p *rtp.Packet) {
		mu.Lock()
		defer mu.Unlock()
		if numbers = append(numbers, binary.BigEndian.Uint32(p.Payload[len(p.Payload)-4:])); time.Since(askedAt) >= 2*time.Second {
			_ = pc.WriteRTCP([]rtcp.Packet{&rtcp.PictureLossIndication{MediaSSRC: p.SSRC}})
			askedAt = time.Now()
			requests.Add(1)
		}
	})
	eventually(t, "it has asked three times", func() bool { return requests.Load() >= 3 })
	mu.Lock()
	defer mu.Unlock()
	slices.Sort(numbers)
	if distinct := len(slices.Compact(slices.Clone(numbers))); distinct != len(numbers) || int(numbers[distinct-1]-numbers[0]) != distinct-1 {
		t.Errorf("it got the pictures %v", numbers)
	}
}

func TestPublishingResumesWhenTheServerForgetsTheSession(t *testing.T) {
	t.Parallel()
	var first atomic.Pointer[webrtc.PeerConnection]
	var resumed atomic.Bool
	publishTo(t, func(pc *webrtc.PeerConnection, _ *rtp.Packet) {
		if first.CompareAndSwap(nil, pc) {
			_ = pc.Close()
		} else if first.Load() != pc {
			resumed.Store(true)
		}
	})
	eventually(t, "pictures come in a second session", resumed.Load)
}

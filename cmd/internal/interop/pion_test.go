package interop

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/pion/ice/v2"
	"github.com/pion/interceptor"
	"github.com/pion/rtp"
	"github.com/pion/sdp/v3"
	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

const (
	absCaptureTime = "http://www.webrtc.org/experiments/rtp-hdrext/abs-capture-time"
	ntp64          = "urn:ietf:params:rtp-hdrext:ntp-64"
)

// dropper loses some of what a pion connection sends, its retransmissions too.
type dropper struct {
	interceptor.NoOp
	loss float64

	mu     sync.Mutex
	random *rand.Rand
	sent   int
}

func (d *dropper) NewInterceptor(string) (interceptor.Interceptor, error) { return d, nil }

func (d *dropper) BindLocalStream(_ *interceptor.StreamInfo, next interceptor.RTPWriter) interceptor.RTPWriter {
	return interceptor.RTPWriterFunc(func(h *rtp.Header, payload []byte, a interceptor.Attributes) (int, error) {
		d.mu.Lock()
		d.sent++
		lost := d.sent > 2 && d.random.Float64() < d.loss // nobody can ask for what was lost before the stream began
		if d.mu.Unlock(); lost {
			return len(payload), nil
		}
		return next.Write(h, payload, a)
	})
}

func (r rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// pionPeer returns a connection with pion's default interceptors, and some more between those and the wire.
func (r rig) pionPeer(more ...interceptor.Factory) *webrtc.PeerConnection {
	r.Helper()
	var (
		engine   webrtc.MediaEngine
		registry interceptor.Registry
		settings webrtc.SettingEngine
	)
	for _, f := range more {
		registry.Add(f)
	}
	r.check(engine.RegisterDefaultCodecs())
	for _, uri := range []string{sdp.SDESMidURI, sdp.SDESRTPStreamIDURI, absCaptureTime, ntp64} {
		for _, kind := range []webrtc.RTPCodecType{webrtc.RTPCodecTypeAudio, webrtc.RTPCodecTypeVideo} {
			r.check(engine.RegisterHeaderExtension(webrtc.RTPHeaderExtensionCapability{URI: uri}, kind))
		}
	}
	r.check(webrtc.RegisterDefaultInterceptors(&engine, &registry))
	settings.SetIncludeLoopbackCandidate(true)
	settings.SetIPFilter(net.IP.IsLoopback)
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	api := webrtc.NewAPI(webrtc.WithMediaEngine(&engine), webrtc.WithInterceptorRegistry(&registry), webrtc.WithSettingEngine(settings))
	pc, err := api.NewPeerConnection(webrtc.Configuration{})
	r.check(err)
	r.Cleanup(func() { _ = pc.Close() })
	return pc
}

// call returns once two peers are connected.
func (r rig) call(from, to *webrtc.PeerConnection) {
	r.Helper()
	pass := func(from, to *webrtc.PeerConnection, d webrtc.SessionDescription, err error) {
		r.check(err)
		gathered := webrtc.GatheringCompletePromise(from)
		r.check(from.SetLocalDescription(d))
		<-gathered
		r.check(to.SetRemoteDescription(*from.LocalDescription()))
	}
	offer, err := from.CreateOffer(nil)
	pass(from, to, offer, err)
	answer, err := to.CreateAnswer(nil)
	pass(to, from, answer, err)
	r.until("the peers are connected", func() bool {
		return from.ConnectionState() == webrtc.PeerConnectionStateConnected && to.ConnectionState() == webrtc.PeerConnectionStateConnected
	})
}

// watchPion plays some frames of video from a lossy pion connection with the zero configuration.
// It returns the share that could be decoded, with a key frame every 2 s, and the number of freezes.
func (r rig) watchPion(loss float64, frames uint32) (decodable float64, freezes int) {
	r.Helper()
	const size, keyInterval, interval, freeze = 4, 50, 40 * time.Millisecond, 190 * time.Millisecond
	from, to := r.pionPeer(&dropper{loss: loss, random: rand.New(rand.NewPCG(1, 0))}), r.pionPeer()
	local, err := webrtc.NewTrackLocalStaticRTP(webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypeVP8}, "video", "call")
	r.check(err)
	sender, err := from.AddTrack(local)
	r.check(err)
	go func() { // pion answers requests only as they are read
		for err := error(nil); err == nil; _, _, err = sender.ReadRTCP() {
			continue
		}
	}()
	tracks := make(chan *intermedia.Track, 1)
	to.OnTrack(func(remote *webrtc.TrackRemote, reports *webrtc.RTPReceiver) {
		track, _ := intermedia.AddRemote(new(intermedia.Player), remote, reports, playout.Config{}) // the zero configuration is valid
		tracks <- track
	})
	r.call(from, to)
	go func() {
		for n, start := uint32(0), time.Now(); r.Context().Err() == nil; n++ {
			frame := n / size
			time.Sleep(time.Until(start.Add(time.Duration(frame) * interval)))
			header := rtp.Header{Version: 2, SequenceNumber: uint16(n), Timestamp: 3600 * frame, Marker: n%size == size-1}
			_ = local.WriteRTP(&rtp.Packet{Header: header, Payload: binary.BigEndian.AppendUint32(nil, frame)})
		}
	}()
	shown, next, last := 0, uint32(0), time.Time{}
	for track := <-tracks; ; {
		f, err := track.ReadFrame(r.Context())
		r.check(err)
		frame := binary.BigEndian.Uint32(f.Packets[0].Payload)
		if frame >= frames {
			return float64(shown) / float64(frames), freezes
		}
		if len(f.Packets) == size && (frame == next || frame%keyInterval == 0) {
			if shown > 0 && time.Since(last) >= freeze {
				freezes++
			}
			shown, next, last = shown+1, frame+1, time.Now()
		}
	}
}

func TestRepairsByPionAreUsed(t *testing.T) {
	if decodable, _ := newRig(t).watchPion(0.03, 200); decodable < 0.99 {
		t.Errorf("%.1f%% of frames are decodable", 100*decodable)
	}
}

func BenchmarkRepairsByPion(b *testing.B) {
	const minutes = 3
	for _, loss := range []float64{0.0005, 0.01, 0.05} {
		b.Run(fmt.Sprintf("loss=%g%%", 100*loss), func(b *testing.B) {
			decodable, freezes := soleRig(b).watchPion(loss, minutes*60*25)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(100*decodable, "decodable-%")
			b.ReportMetric(float64(freezes)/minutes, "freezes/min")
		})
	}
}

// Package rtc sets pion/webrtc up as all our commands use it, and speaks WHIP
// and WHEP. It uses no mDNS, and no STUN or TURN server but those that the user names.
package rtc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/pion/ice/v2"
	"github.com/pion/interceptor"
	"github.com/pion/interceptor/pkg/nack"
	"github.com/pion/logging"
	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/internal/media"
)

// codecs are those that pass to and from WebRTC as they are. H.264 is listed in
// the profiles that browsers offer; any of them will decode the others.
var codecs = map[media.Codec][]webrtc.RTPCodecParameters{
	media.Opus: {codec(111, webrtc.MimeTypeOpus, 48000, 2, "minptime=10;useinbandfec=1;stereo=1;sprop-stereo=1")},
	media.PCMU: {codec(0, webrtc.MimeTypePCMU, 8000, 0, "")},
	media.PCMA: {codec(8, webrtc.MimeTypePCMA, 8000, 0, "")},
	media.VP8:  {codec(96, webrtc.MimeTypeVP8, 90000, 0, "")},
	media.H264: {
		codec(102, webrtc.MimeTypeH264, 90000, 0, "level-asymmetry-allowed=1;packetization-mode=1;profile-level-id=42e01f"),
		codec(104, webrtc.MimeTypeH264, 90000, 0, "level-asymmetry-allowed=1;packetization-mode=1;profile-level-id=42001f"),
		codec(106, webrtc.MimeTypeH264, 90000, 0, "level-asymmetry-allowed=1;packetization-mode=1;profile-level-id=64001f"),
	},
}

func codec(payloadType webrtc.PayloadType, mime string, rate uint32, channels uint16, fmtp string) webrtc.RTPCodecParameters {
	return webrtc.RTPCodecParameters{PayloadType: payloadType, RTPCodecCapability: webrtc.RTPCodecCapability{MimeType: mime, ClockRate: rate, Channels: channels, SDPFmtpLine: fmtp}}
}

// Carries reports whether WebRTC takes a format as it is.
func Carries(f media.Format) bool {
	if f.Codec == media.PCMU || f.Codec == media.PCMA {
		return f.ClockRate == 8000 && f.Channels == 1
	}
	return codecs[f.Codec] != nil && f.Channels <= 2
}

// Capability returns that of a codec that WebRTC carries.
func Capability(c media.Codec) webrtc.RTPCodecCapability { return codecs[c][0].RTPCodecCapability }

// Host makes peer connections.
type Host struct {
	settings webrtc.SettingEngine
	mux      ice.UDPMux
	servers  []webrtc.ICEServer
}

func newHost() *Host {
	h := &Host{}
	h.settings.LoggerFactory = &logging.DefaultLoggerFactory{Writer: io.Discard}
	h.settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	h.settings.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4, webrtc.NetworkTypeUDP6})
	h.settings.SetIncludeLoopbackCandidate(true)
	h.settings.SetICETimeouts(5*time.Second, 10*time.Second, 2*time.Second)
	return h
}

// NewClient returns a host for connections that we start. With loopback set, they use no other address.
// They count as disconnected once the peer has left its checks unanswered for 3 s.
func NewClient(loopback bool, servers ...webrtc.ICEServer) *Host {
	h := newHost()
	h.servers = servers
	h.settings.SetICETimeouts(3*time.Second, 12*time.Second, 250*time.Millisecond)
	h.settings.SetIPFilter(func(ip net.IP) bool { return ip.IsLoopback() == loopback })
	return h
}

// NewServer returns a host whose connections share the address of an HTTP server,
// and its port if that is free for UDP. It is ICE-lite: it sends only to those who have reached it.
func NewServer(addr *net.TCPAddr, reach Reach) (*Host, error) {
	ports := []int{addr.Port, 0}
	if reach.Origin != "" || len(reach.Addresses) > 0 {
		ports = ports[:1] // no other is forwarded, or let through a firewall
	}
	if reach.Origin != "" && addr.IP.IsLoopback() { // a proxy carries the page, and not the media
		addr = &net.TCPAddr{IP: net.IPv4zero, Port: addr.Port}
	}
	h := newHost()
	h.settings.SetLite(true)
	logger := h.settings.LoggerFactory.NewLogger("ice")
	var err error
	for _, port := range ports {
		var mux *ice.MultiUDPMuxDefault
		mux, err = ice.NewMultiUDPMuxFromPort(port, ice.UDPMuxFromPortWithLoopback(), ice.UDPMuxFromPortWithLogger(logger),
			ice.UDPMuxFromPortWithReadBufferSize(4<<20), ice.UDPMuxFromPortWithWriteBufferSize(4<<20),
			ice.UDPMuxFromPortWithIPFilter(func(ip net.IP) bool { return addr.IP.IsUnspecified() || ip.Equal(addr.IP) }))
		if err == nil && len(mux.GetListenAddresses()) == 0 {
			err = errors.New("no interface has that address for WebRTC")
		}
		if err == nil {
			h.mux = mux
			h.settings.SetICEUDPMux(mux)
			return h, nil
		}
	}
	return nil, fmt.Errorf("cannot listen for UDP on %v: %w", addr.IP, err)
}

// Close closes a server's sockets.
func (h *Host) Close() {
	if h.mux != nil {
		_ = h.mux.Close()
	}
}

// Sender returns a connection that sends these codecs, and sends packets again when asked.
// It makes no sender reports, as pion's would go by when packets are written, and so undo lip sync.
func (h *Host) Sender(wanted ...media.Codec) (*webrtc.PeerConnection, error) {
	return h.connection(wanted, func(engine *webrtc.MediaEngine, registry *interceptor.Registry) error {
		engine.RegisterFeedback(webrtc.RTCPFeedback{Type: "nack"}, webrtc.RTPCodecTypeVideo)
		engine.RegisterFeedback(webrtc.RTCPFeedback{Type: "nack", Parameter: "pli"}, webrtc.RTPCodecTypeVideo)
		responder, err := nack.NewResponderInterceptor(nack.ResponderSize(512))
		if err == nil {
			registry.Add(responder)
		}
		return err
	})
}

// Receiver returns a connection that receives these codecs, with the feedback by which a sender finds its rate.
func (h *Host) Receiver(wanted ...media.Codec) (*webrtc.PeerConnection, error) {
	return h.connection(wanted, webrtc.RegisterDefaultInterceptors)
}

func (h *Host) connection(wanted []media.Codec, configure func(*webrtc.MediaEngine, *interceptor.Registry) error) (*webrtc.PeerConnection, error) {
	engine, registry := &webrtc.MediaEngine{}, &interceptor.Registry{}
	for _, c := range slices.Compact(wanted) {
		for _, parameters := range codecs[c] {
			kind := map[bool]webrtc.RTPCodecType{true: webrtc.RTPCodecTypeVideo, false: webrtc.RTPCodecTypeAudio}[parameters.ClockRate == media.VideoClockRate]
			if err := engine.RegisterCodec(parameters, kind); err != nil {
				return nil, err
			}
		}
	}
	if err := configure(engine, registry); err != nil {
		return nil, err
	}
	api := webrtc.NewAPI(webrtc.WithSettingEngine(h.settings), webrtc.WithMediaEngine(engine), webrtc.WithInterceptorRegistry(registry))
	return api.NewPeerConnection(webrtc.Configuration{ICEServers: h.servers})
}

// describe sets our description, and returns it with all its candidates.
func describe(ctx context.Context, pc *webrtc.PeerConnection, d webrtc.SessionDescription) (string, error) {
	gathered := webrtc.GatheringCompletePromise(pc)
	if err := pc.SetLocalDescription(d); err != nil {
		return "", err
	}
	select {
	case <-gathered:
		// WHIP and WHEP ask for this attribute, which pion leaves out.
		return strings.ReplaceAll(pc.LocalDescription().SDP, "a=rtcp-mux\r\n", "a=rtcp-mux\r\na=rtcp-mux-only\r\n"), nil
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// Watch returns a channel that is closed once a connection is up, and a context
// that ends when it fails, is closed, or has not come up in 15 s.
func Watch(ctx context.Context, pc *webrtc.PeerConnection) (connected <-chan struct{}, alive context.Context, end context.CancelFunc) {
	alive, cancel := context.WithCancel(ctx)
	up, timeout := make(chan struct{}), time.AfterFunc(15*time.Second, cancel)
	pc.OnConnectionStateChange(func(state webrtc.PeerConnectionState) {
		switch state {
		case webrtc.PeerConnectionStateConnected:
			if timeout.Stop() {
				close(up)
			}
		case webrtc.PeerConnectionStateFailed, webrtc.PeerConnectionStateClosed:
			cancel()
		}
	})
	return up, alive, func() {
		timeout.Stop()
		cancel()
	}
}

package main

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"time"

	"github.com/pion/ice/v2"
	"github.com/pion/interceptor"
	"github.com/pion/webrtc/v3"
)

// newConnection returns a connection that asks for lost packets, takes DTMF and capture times, and can be reached from this host too.
func newConnection() (*webrtc.PeerConnection, error) {
	var (
		engine       webrtc.MediaEngine
		interceptors interceptor.Registry
		settings     webrtc.SettingEngine
	)
	settings.SetIncludeLoopbackCandidate(true)
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	err := errors.Join(engine.RegisterDefaultCodecs(), webrtc.RegisterDefaultInterceptors(&engine, &interceptors)) // NACK is one of them
	for payloadType, rate := range map[webrtc.PayloadType]uint32{110: 48000, 126: 8000} {
		dtmf := webrtc.RTPCodecCapability{MimeType: "audio/telephone-event", ClockRate: rate}
		err = errors.Join(err, engine.RegisterCodec(webrtc.RTPCodecParameters{RTPCodecCapability: dtmf, PayloadType: payloadType}, webrtc.RTPCodecTypeAudio))
	}
	for _, kind := range []webrtc.RTPCodecType{webrtc.RTPCodecTypeAudio, webrtc.RTPCodecTypeVideo} {
		captureTime := webrtc.RTPHeaderExtensionCapability{URI: "http://www.webrtc.org/experiments/rtp-hdrext/abs-capture-time"}
		err = errors.Join(err, engine.RegisterHeaderExtension(captureTime, kind))
	}
	if err != nil {
		return nil, err
	}
	api := webrtc.NewAPI(webrtc.WithMediaEngine(&engine), webrtc.WithInterceptorRegistry(&interceptors), webrtc.WithSettingEngine(settings))
	return api.NewPeerConnection(webrtc.Configuration{})
}

// answerCall answers the offer that is posted to an address, as WHIP has it. Its context ends with that call, or at Ctrl-C.
func answerCall(address string, onTrack func(*webrtc.PeerConnection, *webrtc.TrackRemote, *webrtc.RTPReceiver)) context.Context {
	call, hangUp := signal.NotifyContext(context.Background(), os.Interrupt)
	pc, err := newConnection()
	if err != nil {
		log.Fatal(err)
	}
	pc.OnTrack(func(track *webrtc.TrackRemote, receiver *webrtc.RTPReceiver) { onTrack(pc, track, receiver) })
	pc.OnConnectionStateChange(func(state webrtc.PeerConnectionState) {
		if state == webrtc.PeerConnectionStateFailed || state == webrtc.PeerConnectionStateClosed {
			hangUp()
		}
	})
	http.HandleFunc("DELETE /call", func(http.ResponseWriter, *http.Request) { hangUp() })
	http.HandleFunc("POST /", func(w http.ResponseWriter, req *http.Request) {
		if err := answer(pc, http.MaxBytesReader(w, req.Body, 1<<20)); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		w.Header().Set("Content-Type", "application/sdp")
		w.Header().Set("Location", "/call")
		w.WriteHeader(http.StatusCreated)
		_, _ = io.WriteString(w, pc.LocalDescription().SDP)
	})
	l, err := net.Listen("tcp", address)
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("waiting for a call at http://%v/", l.Addr())
	go func() { log.Print((&http.Server{ReadHeaderTimeout: 10 * time.Second}).Serve(l)) }()
	context.AfterFunc(call, func() { _ = pc.Close() })
	return call
}

func answer(pc *webrtc.PeerConnection, body io.Reader) error {
	offer, err := io.ReadAll(body)
	if err != nil {
		return err
	}
	if pc.RemoteDescription() != nil {
		return errors.New("there is a call already")
	}
	if err := pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeOffer, SDP: string(offer)}); err != nil {
		return err
	}
	description, err := pc.CreateAnswer(nil)
	if err != nil {
		return err
	}
	gathered := webrtc.GatheringCompletePromise(pc)
	if err := pc.SetLocalDescription(description); err != nil {
		return err
	}
	<-gathered
	return nil
}

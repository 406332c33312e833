package avsync

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

// PeerConnection is a *webrtc.PeerConnection of pion/webrtc, v3 or v4.
type PeerConnection interface {
	comparable
	WriteRTCP([]rtcp.Packet) error
}

// TrackRemote is a *webrtc.TrackRemote. Go infers its type parameters, which are pion's own types.
type TrackRemote[Attributes, CodecParameters any] interface {
	Read([]byte) (int, Attributes, error)
	Codec() CodecParameters
	StreamID() string
	RID() string
}

// RTPReceiver is a *webrtc.RTPReceiver. Go infers its type parameters too.
type RTPReceiver[Attributes, Parameters any] interface {
	Read([]byte) (int, Attributes, error)
	ReadSimulcast(b []byte, rid string) (int, Attributes, error)
	GetParameters() Parameters
}

// AddTrack has r play a pion track, and returns at once. Call it from OnTrack:
//
//	pc.OnTrack(func(track *webrtc.TrackRemote, receiver *webrtc.RTPReceiver) {
//		err := avsync.AddTrack(r, pc, track, receiver)
//	})
//
// From then on r reads the track and its RTCP until the connection is closed, and nothing else may.
// It asks for a key frame whenever video is not decodable; NACKs are left to pion's interceptors.
// Tracks with the same connection and stream ID are one participant's, and are kept in lip sync.
// One receiver can take up to 64 tracks at a time, from any number of connections.
func AddTrack[PC PeerConnection, A, C, P any](r *Receiver, pc PC, track TrackRemote[A, C], rtpReceiver RTPReceiver[A, P]) error {
	if r.listener == nil {
		return errors.New("avsync: a receiver that plays a capture cannot take a track")
	}
	cfg, err := describeTrack(track.Codec(), rtpReceiver.GetParameters())
	if err != nil {
		return fmt.Errorf("avsync: %w", err)
	}
	cfg.Connection, cfg.StreamID, cfg.RID = pc, track.StreamID(), track.RID()
	var t *receiver.Track
	if r.listener.Do(r.running, func(core *receiver.Receiver) { t = core.AddTrack(cfg) }) != nil {
		return errors.New("avsync: the receiver is closed")
	}
	readRTCP := rtpReceiver.Read
	if cfg.RID != "" { // Read gives only the first layer's
		readRTCP = func(b []byte) (int, A, error) { return rtpReceiver.ReadSimulcast(b, cfg.RID) }
	}
	go func() {
		pump(r, t, track.Read, pc.WriteRTCP)
		_ = r.listener.Do(r.running, func(*receiver.Receiver) { t.End() }) // a closed receiver has ended it
	}()
	go pump(r, t, readRTCP, pc.WriteRTCP)
	return nil
}

// pump gives a track what is read, and sends its requests for key frames, until the track or the receiver is closed.
// pion gives an error for one bad packet too, so only many in a row end it, and none that comes with its packet.
func pump[A any](r *Receiver, t *receiver.Track, read func([]byte) (int, A, error), write func([]rtcp.Packet) error) {
	const patience = 100
	buf := make([]byte, transport.MaxDatagram)
	for failures := 0; ; {
		n, _, err := read(buf)
		switch {
		case errors.Is(err, io.EOF) || errors.Is(err, io.ErrClosedPipe) || r.running.Err() != nil:
			return
		case err != nil && n == 0:
			if failures++; failures == patience {
				_ = r.listener.Do(r.running, func(*receiver.Receiver) { t.GiveUp(err) })
				return
			}
			continue
		}
		if failures = 0; err != nil { // its payload type was not negotiated
			continue
		}
		var requests []rtcp.Packet
		data, arrival := bytes.Clone(buf[:n]), time.Now()
		if r.listener.Do(r.running, func(*receiver.Receiver) { requests = t.Receive(arrival, data, r.frames.stranded) }) != nil {
			return
		}
		if len(requests) > 0 {
			_ = write(requests) // they are made again until a key frame comes
		}
	}
}

// These have the fields that we need of webrtc.RTPCodecParameters and webrtc.RTPParameters.
type (
	pionCodec struct {
		PayloadType           uint8
		MimeType, SDPFmtpLine string
		ClockRate, Channels   int
	}
	pionParameters struct {
		Codecs           []pionCodec
		HeaderExtensions []pionExtension
	}
	pionExtension struct {
		URI string
		ID  uint8
	}
)

// describeTrack reads what was negotiated for a track: the codec that it began with, and all that it may use.
func describeTrack[C, P any](codec C, parameters P) (cfg receiver.TrackConfig, _ error) {
	var (
		first pionCodec
		all   pionParameters
	)
	if err := errors.Join(copyFields(&first, codec), copyFields(&all, parameters)); err != nil {
		return cfg, fmt.Errorf("cannot read the track's parameters: %w", err)
	}
	for i, c := range append([]pionCodec{first}, all.Codecs...) {
		f, err := sdpfile.MIMEFormat(c.PayloadType, c.MimeType, c.ClockRate, c.Channels, c.SDPFmtpLine)
		switch {
		case i == 0 && err != nil:
			return cfg, fmt.Errorf("the track's codec %q: %w", c.MimeType, err)
		case i == 0 || err == nil && c.PayloadType != first.PayloadType:
			cfg.Formats = append(cfg.Formats, f)
		}
	}
	for _, e := range all.HeaderExtensions {
		if sdpfile.IsCaptureTimeExtension(e.URI) {
			cfg.CaptureTimeExtensions = append(cfg.CaptureTimeExtensions, e.ID)
		}
	}
	return cfg, nil
}

// copyFields copies between structs by their fields' names. A type parameter cannot name
// a field, and naming pion's types would tie every user to one major version of it.
func copyFields[To pionCodec | pionParameters, From any](to *To, from From) error {
	text, err := json.Marshal(from)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, to)
}

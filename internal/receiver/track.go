package receiver

import (
	"fmt"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

// keyFrameInterval spaces the requests for a key frame: long enough for one to
// come over most paths, and short enough that a lost request is not a long freeze.
const keyFrameInterval = 500 * time.Millisecond

// TrackConfig is what was negotiated for a [Track].
type TrackConfig struct {
	// Formats are those that it may have. There must be one.
	Formats []media.Format
	// CaptureTimeExtensions are as in [sdpfile.Stream].
	CaptureTimeExtensions []uint8
	// Connection is any comparable value. With StreamID, it tells one participant from another.
	Connection any
	StreamID   string
	// RID names its simulcast layer, if it is one.
	RID string
}

// Track is a session that a WebRTC connection carries. The connection decrypts it,
// repairs it and reports on it. Its methods are its receiver's, and as unsafe for concurrent use.
type Track struct {
	TrackConfig
	receiver *Receiver
	session  *session
	askedAt  time.Time // for a key frame
}

// AddTrack adds a track. The receiver holds it only through its streams, so it is freed with them.
func (r *Receiver) AddTrack(cfg TrackConfig) *Track {
	described := sdpfile.Stream{Kind: cfg.Formats[0].Kind, Formats: cfg.Formats, CaptureTimeExtensions: cfg.CaptureTimeExtensions}
	t := &Track{TrackConfig: cfg, receiver: r, session: r.newSession(described, "")}
	t.session.track = t
	return t
}

// Receive takes a packet of RTP or RTCP, which it keeps, and returns any requests for key frames to send.
// stranded reports whether whoever takes a stream's frames has lost one since, and so needs a key frame too.
// An error of an output is kept for [Receiver.Advance].
func (t *Track) Receive(arrival time.Time, data []byte, stranded func(ssrc uint32, codec media.Codec) bool) (requests []rtcp.Packet) {
	r := t.receiver
	if r.receive(t.session, transport.Datagram{Data: data, Arrival: arrival}) != nil || r.now.Sub(t.askedAt) < keyFrameInterval {
		return nil
	}
	for _, s := range r.streams {
		if s.session == t.session && s.sending(r.now) && (s.chain == chainBroken || stranded(s.ssrc, s.format.Codec)) {
			requests = append(requests, &rtcp.PictureLossIndication{SenderSSRC: t.session.rtcp.SSRC(), MediaSSRC: s.ssrc})
			t.askedAt = r.now
		}
	}
	return requests
}

// GiveUp tells the user why the track's RTP or RTCP is no longer read.
func (t *Track) GiveUp(cause error) {
	t.receiver.cfg.Warn(fmt.Sprintf("gave up reading the %s of stream ID %q: %v", t.session.Kind, t.StreamID, cause))
}

// End says that no more packets will come. Those that have come are still played.
func (t *Track) End() {
	for _, s := range t.receiver.streams {
		if s.session == t.session {
			s.left, s.leftAt = true, t.receiver.now
		}
	}
}

// holds reports whether a programme is that of the track's participant.
func (t *Track) holds(p *programme, except *stream) bool {
	return slices.ContainsFunc(p.streams, func(s *stream) bool {
		o := s.session.track
		return s != except && o != nil && o.Connection == t.Connection && o.StreamID == t.StreamID
	})
}

package rtc

import (
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/pion/rtp"
	"github.com/pion/transport/v2/packetio"
	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/internal/media"
)

// Ingest is [Host.Receiver] for a peer that need not declare its SSRCs. It calls onTrack, which
// must not wait, at the first packet of each track.
//
// pion finds an undeclared track only if it is alone or a layer of simulcast. So we watch
// the buffers that it fills, and match a new SSRC by its payload type (RFC 9143, 9.2).
func (h *Host) Ingest(onTrack func(*webrtc.TrackRemote, *webrtc.RTPReceiver), wanted ...media.Codec) (pc *webrtc.PeerConnection, err error) {
	own := *h
	own.settings.BufferFactory = func(kind packetio.BufferPacketType, _ uint32) io.ReadWriteCloser {
		const rtpLimit, rtcpLimit = 1 << 20, 100 << 10
		buffer := packetio.NewBuffer()
		if kind == packetio.RTCPBufferPacket {
			buffer.SetLimitSize(rtcpLimit)
			return buffer
		}
		buffer.SetLimitSize(rtpLimit)
		return &watchedBuffer{Buffer: buffer, first: func(packet []byte) {
			if receiver := adopt(pc, packet); receiver != nil {
				onTrack(receiver.Track(), receiver)
			}
		}}
	}
	if pc, err = own.Receiver(wanted...); err == nil {
		pc.OnTrack(onTrack)
	}
	return pc, err
}

// watchedBuffer holds the packets of one SSRC, once they are decrypted.
type watchedBuffer struct {
	*packetio.Buffer
	once  sync.Once
	first func(packet []byte)
}

func (b *watchedBuffer) Write(packet []byte) (int, error) {
	b.once.Do(func() { b.first(packet) })
	return b.Buffer.Write(packet)
}

// adopt gives a packet's SSRC to the receiver that has its payload type and no track yet, if there is one.
func adopt(pc *webrtc.PeerConnection, packet []byte) *webrtc.RTPReceiver {
	var header rtp.Header
	// Chromium probes the path with SSRC 0.
	if _, err := header.Unmarshal(packet); err != nil || header.SSRC == 0 || strings.Count(pc.RemoteDescription().SDP, "\nm=") == 1 {
		return nil
	}
	coding := webrtc.RTPCodingParameters{SSRC: webrtc.SSRC(header.SSRC), PayloadType: webrtc.PayloadType(header.PayloadType)}
	hasType := func(c webrtc.RTPCodecParameters) bool { return c.PayloadType == coding.PayloadType }
	for _, receiver := range pc.GetReceivers() {
		if len(receiver.Tracks()) == 0 && slices.ContainsFunc(receiver.GetParameters().Codecs, hasType) &&
			receiver.Receive(webrtc.RTPReceiveParameters{Encodings: []webrtc.RTPDecodingParameters{{RTPCodingParameters: coding}}}) == nil {
			return receiver
		}
	}
	return nil
}

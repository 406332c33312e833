package payload

import (
	"errors"
	"fmt"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// Packetizer returns the RTP payloads of one picture, one Opus packet or one frame of AAC.
type Packetizer func(frame []byte) ([][]byte, error)

// NewPacketizer returns a packetizer whose video payloads have at most maxPayload bytes.
func NewPacketizer(f media.Format, maxPayload int) (Packetizer, error) {
	// The first packet of a JPEG has 140 bytes of headers, and the last bound is UDP's.
	const least, most = 256, 65000
	if maxPayload < least || maxPayload > most {
		return nil, fmt.Errorf("a payload size of %d bytes is not from %d to %d", maxPayload, least, most)
	}
	switch f.Codec {
	case media.H264:
		return h264Packetizer(f, maxPayload)
	case media.H265:
		return h265Packetizer(f, maxPayload)
	case media.AAC:
		return func(frame []byte) ([][]byte, error) { return packetizeAAC(frame, maxPayload) }, nil
	case media.VP8:
		return vp8Packetizer(maxPayload), nil
	case media.JPEG:
		return func(frame []byte) ([][]byte, error) { return packetizeJPEG(frame, maxPayload) }, nil
	case media.Opus:
		return func(frame []byte) ([][]byte, error) { return [][]byte{frame}, nil }, nil
	}
	return nil, fmt.Errorf("cannot send %s", f.Codec)
}

// Depacketizer rebuilds a picture from all of its packets, in order. It sets
// Data, which the caller owns, and Key. It serves one stream.
type Depacketizer func(packets []*rtp.Packet) (media.Frame, error)

type videoCodec struct {
	starts, key func(payload []byte) bool
	depacketize Depacketizer
}

var videoCodecs = map[media.Codec]videoCodec{
	media.H264: {startsH264, keyH264, depacketizeH264},
	media.H265: {startsH265, keyH265, depacketizeH265},
	media.VP8:  {startsVP8, keyVP8, depacketizeVP8},
	media.VP9:  {startsVP9, keyVP9, depacketizeVP9},
	media.AV1:  {startsAV1, keyAV1, depacketizeAV1},
	media.JPEG: {startsJPEG, startsJPEG, depacketizeJPEG},
}

// NewDepacketizer returns the depacketizer of a video format.
func NewDepacketizer(f media.Format) (Depacketizer, error) {
	codec, ok := videoCodecs[f.Codec]
	if !ok {
		return nil, fmt.Errorf("no decoder for %s", f.Codec)
	}
	tables := jpegTables{}
	return func(packets []*rtp.Packet) (media.Frame, error) {
		for f.Codec == media.H264 && len(packets) > 0 && undefinedH264(packets[0].Payload) {
			packets = packets[1:]
		}
		if len(packets) == 0 || !codec.starts(packets[0].Payload) {
			return media.Frame{}, errors.New("the start of the frame is missing")
		}
		if f.Codec == media.JPEG {
			packets = tables.supply(packets)
		}
		return codec.depacketize(packets)
	}, nil
}

// FrameStart returns a function that reports whether a payload can be the first
// of a frame, or nil if that is not known for the codec.
func FrameStart(c media.Codec) func(payload []byte) bool { return videoCodecs[c].starts }

// KeyFrame returns a function that reports whether a payload shows its frame to
// be a key frame, or nil if that is not known for the codec.
func KeyFrame(c media.Codec) func(payload []byte) bool { return videoCodecs[c].key }

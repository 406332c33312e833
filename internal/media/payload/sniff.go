package payload

import (
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/opus"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// SniffWindow is the number of packets that [Sniff] needs to recognise sound.
const SniffWindow = 10

// Sniff recognises H.264, H.265, VP8, VP9 or AV1 from the start of a key frame, and Opus from
// its packets' lengths, given consecutive packets of a stream.
func Sniff(packets []*rtp.Packet) (media.Format, bool) {
	if len(packets) == 0 {
		return media.Format{}, false
	}
	f := media.Format{Kind: media.Video, PayloadType: packets[len(packets)-1].PayloadType, ClockRate: media.VideoClockRate}
	switch {
	case slices.ContainsFunc(packets, func(p *rtp.Packet) bool { return IsVP8Key(vp8Start(p.Payload)) }):
		f.Codec = media.VP8
	case slices.ContainsFunc(packets, func(p *rtp.Packet) bool { return keyVP9(p.Payload) }):
		f.Codec = media.VP9
	case slices.ContainsFunc(packets, isAV1):
		f.Codec = media.AV1
	case slices.ContainsFunc(packets, isH265):
		f.Codec = media.H265
	case isH264(packets):
		f.Codec = media.H264
	case isOpus(packets):
		f.Kind, f.Codec, f.ClockRate, f.Channels = media.Audio, media.Opus, 48000, 2
	}
	return f, f.Codec != ""
}

// isH264 looks for an SPS, and then for a second packet with its timestamp
// or a marker, which sound that looks like one by chance would not have.
func isH264(packets []*rtp.Packet) bool {
	profiles := []byte{66, 77, 88, 100, 110, 122, 244}
	for i, p := range packets {
		t, body := firstNALU(p.Payload)
		if t == h264.NALUTypeAccessUnitDelimiter && len(body) > 4 && naluType(p.Payload[0]) == h264.NALUTypeSTAPA {
			t, body = firstNALU(body[3:])
		}
		if t == h264.NALUTypeSPS && len(body) > 2 && slices.Contains(profiles, body[0]) && body[1]&3 == 0 &&
			(p.Marker || i+1 < len(packets) && packets[i+1].Timestamp == p.Timestamp) {
			return true
		}
	}
	return false
}

func isOpus(packets []*rtp.Packet) bool {
	for i, p := range packets[:len(packets)-1] {
		step := int64(packets[i+1].Timestamp - p.Timestamp)
		// PCM of as many samples has at least as many bytes.
		if len(p.Payload) == 0 || int64(len(p.Payload)) >= step || opus.PacketDuration2(p.Payload) != step {
			return false
		}
	}
	return len(packets) >= SniffWindow
}

package payload

import (
	"slices"

	"github.com/bluenviron/gortsplib/v5/pkg/format/rtph264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

func naluType(header byte) h264.NALUType { return h264.NALUType(header & 0x1f) }

func h264Packetizer(f media.Format, maxPayload int) (Packetizer, error) {
	encoder := rtph264.Encoder{PayloadMaxSize: maxPayload, PacketizationMode: 1}
	return func(frame []byte) ([][]byte, error) {
		var au h264.AVCC
		if err := au.Unmarshal(frame); err != nil {
			return nil, err
		}
		// Parameter sets go before each key frame, for receivers that have no SDP.
		isSPS := func(nalu []byte) bool { return naluType(nalu[0]) == h264.NALUTypeSPS }
		if len(f.SPS) > 0 && len(f.PPS) > 0 && h264.IsRandomAccess(au) && !slices.ContainsFunc(au, isSPS) {
			at := 0
			if naluType(au[0][0]) == h264.NALUTypeAccessUnitDelimiter {
				at = 1
			}
			au = slices.Insert(au, at, f.SPS, f.PPS)
		}
		packets, err := encoder.Encode(au)
		payloads := make([][]byte, len(packets))
		for i, p := range packets {
			payloads[i] = p.Payload
		}
		return payloads, err
	}, encoder.Init()
}

func depacketizeH264(packets []*rtp.Packet) (media.Frame, error) {
	decoder := rtph264.Decoder{PacketizationMode: 1}
	if err := decoder.Init(); err != nil {
		return media.Frame{}, err
	}
	au, err := feed(packets, decoder.Decode, rtph264.ErrMorePacketsNeeded)
	if err != nil {
		return media.Frame{}, err
	}
	au = slices.DeleteFunc(au, func(nalu []byte) bool { return len(nalu) == 0 })
	// Streams with open groups of pictures or intra refresh have no IDR frames,
	// and repeat their parameter sets where decoding can start.
	key := slices.ContainsFunc(au, func(nalu []byte) bool {
		return naluType(nalu[0]) == h264.NALUTypeIDR || naluType(nalu[0]) == h264.NALUTypeSPS
	})
	data, err := h264.AVCC(au).Marshal()
	return media.Frame{Data: data, Key: key}, err
}

// firstNALU returns the type and the body of the first NAL unit that starts in a payload.
func firstNALU(payload []byte) (h264.NALUType, []byte) {
	if len(payload) < 2 || payload[0]&0x80 != 0 {
		return 0, nil
	}
	switch t := naluType(payload[0]); {
	case t == h264.NALUTypeSTAPA && len(payload) > 4:
		return naluType(payload[3]), payload[4:]
	case t == h264.NALUTypeFUA && len(payload) > 2 && payload[1]&0x80 != 0:
		return naluType(payload[1]), payload[2:]
	default:
		return t, payload[1:]
	}
}

func startsH264(payload []byte) bool {
	switch t, body := firstNALU(payload); t {
	case h264.NALUTypeAccessUnitDelimiter, h264.NALUTypeSEI, h264.NALUTypeSPS, h264.NALUTypePPS, h264.NALUTypePrefix:
		return true
	case h264.NALUTypeNonIDR, h264.NALUTypeIDR:
		return body[0]&0x80 != 0 // first_mb_in_slice is 0
	}
	return false
}

package payload

import (
	"bytes"
	"errors"
	"slices"

	"github.com/bluenviron/gortsplib/v5/pkg/format/rtph264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// recoveryPoint is the type of an SEI message.
const recoveryPoint = 6

func naluType(header byte) h264.NALUType { return h264.NALUType(header & 0x1f) }

// H264Frame returns the frame that some NAL units make. None may be empty.
func H264Frame(au [][]byte) media.Frame { return media.Frame{Data: joinNALUs(au), Key: isH264Key(au)} }

// AnnexB returns an H.264 frame with start codes in place of lengths. A key frame gets f's parameter sets.
func AnnexB(f media.Format, frame media.Frame) (stream []byte) {
	au, _ := splitNALUs(frame.Data) // a bad frame has none
	for _, nalu := range withSets(f, au) {
		stream = append(append(stream, 0, 0, 0, 1), nalu...)
	}
	return stream
}

// withSets puts parameter sets before a key frame that lacks any, for decoders that have no SDP.
func withSets(f media.Format, au [][]byte) [][]byte {
	if len(f.SPS) == 0 || len(f.PPS) == 0 || !isH264Key(au) {
		return au
	}
	sets := slices.Concat(f.SPS, f.PPS)
	if !slices.ContainsFunc(sets, func(set []byte) bool { return !includes(au, set) }) {
		return au
	}
	au = slices.DeleteFunc(au, func(nalu []byte) bool { return includes(sets, nalu) })
	at := 0
	if naluType(au[0][0]) == h264.NALUTypeAccessUnitDelimiter {
		at = 1
	}
	return slices.Insert(au, at, sets...)
}

func hasNALU(au [][]byte, t h264.NALUType) bool {
	return slices.ContainsFunc(au, func(nalu []byte) bool { return naluType(nalu[0]) == t })
}

// isH264Key reports whether decoding can start at au. Streams with open groups
// of pictures or intra refresh have no IDR frame after their first; they mark
// a recovery point, or repeat their parameter sets.
func isH264Key(au [][]byte) bool {
	recovers := slices.ContainsFunc(au, func(nalu []byte) bool {
		return naluType(nalu[0]) == h264.NALUTypeSEI && len(nalu) > 1 && nalu[1] == recoveryPoint
	})
	return hasNALU(au, h264.NALUTypeIDR) || hasNALU(au, h264.NALUTypeNonIDR) && (recovers || hasNALU(au, h264.NALUTypeSPS))
}

func h264Packetizer(f media.Format, maxPayload int) (Packetizer, error) {
	encoder := rtph264.Encoder{PayloadMaxSize: maxPayload, PacketizationMode: 1}
	return func(frame []byte) ([][]byte, error) {
		au, err := splitNALUs(frame)
		if len(au) == 0 {
			return nil, err
		}
		f = WithParameterSets(f, frame)
		return payloadsOf(encoder.Encode(withSets(f, au)))
	}, encoder.Init()
}

// undefinedH264 reports whether a payload or a NAL unit is of a type that receivers ignore (RFC 6184, 5.4).
func undefinedH264(b []byte) bool {
	return len(b) == 0 || naluType(b[0]) == 0 || naluType(b[0]) > h264.NALUTypeFUB
}

func depacketizeH264(packets []*rtp.Packet) (media.Frame, error) {
	decoder := rtph264.Decoder{PacketizationMode: 1}
	if err := decoder.Init(); err != nil {
		return media.Frame{}, err
	}
	var au h264.AVCC
	var midUnit bool
	for _, p := range packets {
		if t, _ := firstNALU(p.Payload); midUnit && t != h264.NALUTypeFUA {
			break
		}
		// With a marker on every packet the decoder hands over each NAL unit
		// as it ends, and so never reaches its limit of 50 in a frame.
		marked := *p
		marked.Marker = true
		nalus, err := decoder.Decode(&marked)
		if midUnit = errors.Is(err, rtph264.ErrMorePacketsNeeded); err != nil && !midUnit {
			return media.Frame{}, err
		}
		if len(nalus) == 1 && naluType(p.Payload[0]) == h264.NALUTypeFUA {
			nalus = splitAtStartCodes(nalus[0])
		}
		au = append(au, nalus...)
	}
	if au = slices.DeleteFunc(au, undefinedH264); midUnit || len(au) == 0 {
		return media.Frame{}, errors.New("the end of a NAL unit is missing")
	}
	return H264Frame(au), nil
}

// splitAtStartCodes parts the NAL units that some cameras fragment as if they were one.
func splitAtStartCodes(unit []byte) [][]byte {
	nalus := bytes.Split(unit, []byte{0, 0, 1})
	for i, nalu := range nalus[:len(nalus)-1] {
		nalus[i] = bytes.TrimSuffix(nalu, []byte{0})
	}
	return nalus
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

// keyH264 looks in one payload for what [isH264Key] looks for in a frame.
func keyH264(payload []byte) bool {
	if len(payload) > 0 && naluType(payload[0]) == h264.NALUTypeSTAPA {
		return anyAggregated(payload[1:], func(nalu []byte) bool { return naluType(nalu[0]) != h264.NALUTypeSTAPA && keyH264(nalu) })
	}
	t, body := firstNALU(payload)
	return t == h264.NALUTypeIDR || t == h264.NALUTypeSPS || t == h264.NALUTypeSEI && body[0] == recoveryPoint
}

func payloadsOf(packets []*rtp.Packet, err error) ([][]byte, error) {
	payloads := make([][]byte, len(packets))
	for i, p := range packets {
		payloads[i] = p.Payload
	}
	return payloads, err
}

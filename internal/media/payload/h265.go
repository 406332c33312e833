package payload

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/bluenviron/gortsplib/v5/pkg/format/rtph265"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

func h265Type(header byte) h265.NALUType { return h265.NALUType(header >> 1 & 0x3f) }

func isRandomAccess(t h265.NALUType) bool {
	return t >= h265.NALUType_BLA_W_LP && t <= h265.NALUType_CRA_NUT
}

// H265Frame returns the frame that some NAL units make.
func H265Frame(au [][]byte) media.Frame {
	data := joinNALUs(au)
	return media.Frame{Data: data, Key: slices.ContainsFunc(au, func(nalu []byte) bool {
		return len(nalu) > 0 && isRandomAccess(h265Type(nalu[0]))
	})}
}

// h265Packetizer puts the parameter sets before each key frame that lacks them, for receivers that have no SDP.
func h265Packetizer(f media.Format, maxPayload int) (Packetizer, error) {
	encoder := rtph265.Encoder{PayloadMaxSize: maxPayload}
	return func(frame []byte) ([][]byte, error) {
		au, err := splitNALUs(frame)
		if au = slices.DeleteFunc(au, func(nalu []byte) bool { return len(nalu) < 2 }); len(au) == 0 {
			return nil, err
		}
		f = WithParameterSets(f, frame)
		if slices.ContainsFunc(au, func(nalu []byte) bool { return isRandomAccess(h265Type(nalu[0])) }) {
			sets, at := slices.Concat(f.VPS, f.SPS, f.PPS), 0
			au = slices.DeleteFunc(au, func(nalu []byte) bool { return includes(sets, nalu) })
			if len(au) > 0 && h265Type(au[0][0]) == h265.NALUType_AUD_NUT {
				at = 1
			}
			au = slices.Insert(au, at, sets...)
		}
		return payloadsOf(encoder.Encode(au))
	}, encoder.Init()
}

// depacketizeH265 reads RFC 7798 without decoding order numbers.
func depacketizeH265(packets []*rtp.Packet) (media.Frame, error) {
	var au [][]byte
	broken, midUnit := errors.New("a part of a NAL unit is missing"), false
	for i, p := range packets {
		b := p.Payload
		if len(b) < 2 {
			continue
		}
		fragment := h265Type(b[0]) == h265.NALUType_FragmentationUnit
		if fragment && len(b) < 3 || midUnit != (fragment && b[2]&0x80 == 0) || midUnit && p.SequenceNumber != packets[i-1].SequenceNumber+1 {
			return media.Frame{}, broken
		}
		switch {
		case h265Type(b[0]) == h265.NALUType_PACI:
			return media.Frame{}, errors.New("PACI packets are not supported")
		case fragment:
			if !midUnit {
				au = append(au, []byte{b[0]&0x81 | b[2]&0x3f<<1, b[1]})
			}
			au[len(au)-1], midUnit = append(au[len(au)-1], b[3:]...), b[2]&0x40 == 0
		case h265Type(b[0]) == h265.NALUType_AggregationUnit:
			for b = b[2:]; len(b) > 2; {
				end := 2 + int(binary.BigEndian.Uint16(b))
				if end > len(b) {
					return media.Frame{}, broken
				}
				au, b = append(au, b[2:end]), b[end:]
			}
		default:
			au = append(au, b)
		}
	}
	// Types from 48 up are not for a decoder (RFC 7798, 6).
	au = slices.DeleteFunc(au, func(nalu []byte) bool { return len(nalu) < 2 || h265Type(nalu[0]) >= h265.NALUType_AggregationUnit })
	if midUnit || len(au) == 0 {
		return media.Frame{}, broken
	}
	return H265Frame(au), nil
}

// firstH265 returns the type and the body of the first NAL unit that starts in a payload. The body is nil if none does.
func firstH265(payload []byte) (h265.NALUType, []byte) {
	if len(payload) < 3 || payload[0]&0x80 != 0 {
		return 0, nil
	}
	switch t := h265Type(payload[0]); {
	case t == h265.NALUType_AggregationUnit && len(payload) > 6:
		return h265Type(payload[4]), payload[6:]
	case t == h265.NALUType_FragmentationUnit && len(payload) > 3 && payload[2]&0x80 != 0:
		return h265.NALUType(payload[2] & 0x3f), payload[3:]
	case t < h265.NALUType_AggregationUnit:
		return t, payload[2:]
	}
	return 0, nil
}

func startsH265(payload []byte) bool {
	t, body := firstH265(payload)
	if t < h265.NALUType_VPS_NUT {
		return body != nil && body[0]&0x80 != 0 // first_slice_segment_in_pic_flag
	}
	return t <= h265.NALUType_AUD_NUT || t == h265.NALUType_PREFIX_SEI_NUT
}

func keyH265(payload []byte) bool {
	if len(payload) > 2 && h265Type(payload[0]) == h265.NALUType_AggregationUnit {
		return anyAggregated(payload[2:], func(nalu []byte) bool { return isRandomAccess(h265Type(nalu[0])) })
	}
	t, _ := firstH265(payload)
	return isRandomAccess(t)
}

// isH265 looks for a VPS, with its 16 reserved bits.
func isH265(p *rtp.Packet) bool {
	t, body := firstH265(p.Payload)
	if t == h265.NALUType_AUD_NUT && len(body) > 3 && h265Type(p.Payload[0]) == h265.NALUType_AggregationUnit {
		t, body = firstH265(body[3:])
	}
	return t == h265.NALUType_VPS_NUT && p.Payload[1] == 1 && len(body) > 16 && body[0]&0x0c == 0x0c && body[2] == 0xff && body[3] == 0xff
}

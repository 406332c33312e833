package payload

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/media"
)

// splitNALUs returns the NAL units of a frame, none of them empty. It stands in
// for [h264.AVCC.Unmarshal], whose limit of 50 is too few for encoders that make
// a slice for each packet.
func splitNALUs(frame []byte) (au [][]byte, err error) {
	for len(frame) > 0 {
		if len(frame) < 4 || int64(binary.BigEndian.Uint32(frame)) > int64(len(frame)-4) {
			return nil, errors.New("an H.264 frame is cut short")
		}
		end := 4 + int(binary.BigEndian.Uint32(frame))
		if end > 4 {
			au = append(au, frame[4:end])
		}
		frame = frame[end:]
	}
	return au, nil
}

// anyAggregated reports whether any NAL unit of an aggregation packet passes a test. None is empty.
func anyAggregated(units []byte, test func(nalu []byte) bool) bool {
	for in := wire.NewReader(units); in.Len() > 0; {
		if nalu := in.Bytes(int(in.U16())); len(nalu) > 0 && test(nalu) {
			return true
		}
	}
	return false
}

func joinNALUs(au [][]byte) (frame []byte) {
	for _, nalu := range au {
		if len(nalu) > 0 {
			frame = append(binary.BigEndian.AppendUint32(frame, uint32(len(nalu))), nalu...)
		}
	}
	return frame
}

// HasPicture reports false for an H.264 or H.265 frame without a slice, as when a
// sender gives its parameter sets a timestamp of their own.
func HasPicture(c media.Codec, frame []byte) bool {
	if c != media.H264 && c != media.H265 {
		return true
	}
	au, _ := splitNALUs(frame)
	return slices.ContainsFunc(au, func(nalu []byte) bool {
		if c == media.H265 {
			return h265Type(nalu[0]) < h265.NALUType_VPS_NUT
		}
		return naluType(nalu[0]) <= h264.NALUTypeIDR
	})
}

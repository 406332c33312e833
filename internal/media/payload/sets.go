package payload

import (
	"bytes"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/bits"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"

	"github.com/avsync/avsync/internal/media"
)

// The most parameter sets of each kind that a decoder configuration record can list.
const maxSPS, maxPPS = 31, 255

// WithParameterSets returns f with copies of those in an H.264 or H.265 frame. Each replaces the one that has its id.
func WithParameterSets(f media.Format, frame []byte) media.Format {
	au, _ := splitNALUs(frame) // a bad frame has none
	for _, nalu := range au {
		hevc := f.Codec == media.H265
		switch old, modern := naluType(nalu[0]), h265Type(nalu[0]); {
		case hevc && modern == h265.NALUType_VPS_NUT:
			f.VPS = keep(f.VPS, nalu, maxSPS, vpsID)
		case hevc && modern == h265.NALUType_SPS_NUT:
			f.SPS = keep(f.SPS, nalu, maxSPS, h265SPSID)
		case hevc && modern == h265.NALUType_PPS_NUT:
			f.PPS = keep(f.PPS, nalu, maxPPS, idAt(2))
		case !hevc && old == h264.NALUTypeSPS:
			f.SPS = keep(f.SPS, nalu, maxSPS, idAt(4))
		case !hevc && old == h264.NALUTypePPS:
			f.PPS = keep(f.PPS, nalu, maxPPS, idAt(1))
		}
	}
	return f
}

// BehindParameterSets returns a frame with f's in front of it, unless it has its own.
func BehindParameterSets(f media.Format, frame []byte) []byte {
	if len(WithParameterSets(media.Format{Codec: f.Codec}, frame).SPS) > 0 {
		return frame
	}
	return append(joinNALUs(slices.Concat(f.VPS, f.SPS, f.PPS)), frame...)
}

// keep returns sets with one more, in place of any with the same id. It leaves sets as it is, as formats share it.
func keep(sets [][]byte, set []byte, limit int, id func([]byte) uint32) [][]byte {
	if len(set) > 0xffff || includes(sets, set) {
		return sets
	}
	replaced := id(set)
	sets = slices.DeleteFunc(slices.Clone(sets), func(old []byte) bool { return id(old) == replaced })
	return append(sets[max(len(sets)+1-limit, 0):], slices.Clone(set))
}

func includes(units [][]byte, unit []byte) bool {
	return slices.ContainsFunc(units, func(u []byte) bool { return bytes.Equal(u, unit) })
}

// idAt reads the Exp-Golomb number that starts at a byte. A set that is too short for it has id 0.
func idAt(offset int) func([]byte) uint32 {
	return func(set []byte) uint32 {
		if len(set) <= offset { // the reader would index past the end
			return 0
		}
		at := 8 * offset
		id, _ := bits.ReadGolombUnsigned(set, &at)
		return id
	}
}

func vpsID(set []byte) uint32 {
	if len(set) < 3 {
		return 0
	}
	return uint32(set[2] >> 4)
}

func h265SPSID(set []byte) uint32 {
	var sps h265.SPS
	_ = sps.Unmarshal(set) // the id comes before most of what can be wrong
	return uint32(sps.ID)
}

package source

import (
	"encoding/binary"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/opus"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
)

// This file has what MP4 and Matroska say alike about compressed tracks.

func videoFormat(codec media.Codec) media.Format {
	return media.Format{Kind: media.Video, Codec: codec, ClockRate: media.VideoClockRate}
}

// familiarNames are for the codecs most often met that are converted.
var familiarNames = map[string]string{
	"mp4a": "AAC", "A_AAC": "AAC", "A_VORBIS": "Vorbis", "vp09": "VP9", "V_VP9": "VP9", "av01": "AV1", "V_AV1": "AV1",
	"hvc1": "HEVC", "hev1": "HEVC", "V_MPEGH/ISO/HEVC": "HEVC",
}

// h264Format reads an AVCDecoderConfigurationRecord.
func h264Format(b []byte) (media.Format, framer) {
	if len(b) < 6 || b[0] != 1 {
		return videoFormat(""), nil
	}
	lengthSize := int(b[4]&3) + 1
	f := videoFormat(media.H264)
	b = b[5:]
	countMask := byte(0x1f)
	for _, sets := range []*[][]byte{&f.SPS, &f.PPS} {
		if len(b) == 0 {
			break
		}
		count := b[0] & countMask
		for b, countMask = b[1:], 0xff; count > 0 && len(b) >= 2; count-- {
			end := min(2+int(binary.BigEndian.Uint16(b)), len(b))
			if end > 2 {
				*sets = append(*sets, b[2:end])
			}
			b = b[end:]
		}
	}
	return f, func(at time.Duration, data []byte) media.Frame { return h264Frame(at, data, lengthSize) }
}

// h265Format reads an HEVCDecoderConfigurationRecord.
func h265Format(b []byte) (media.Format, framer) {
	const fixed = 23
	if len(b) < fixed {
		return videoFormat(""), nil
	}
	var sets [][]byte
	in := wire.NewReader(b[fixed:])
	for range b[fixed-1] {
		in.Bytes(1) // the type of the array, which each unit repeats
		for count := in.U16(); count > 0 && in.Len() > 0; count-- {
			if set := in.Bytes(int(in.U16())); len(set) > 2 {
				sets = append(sets, set)
			}
		}
	}
	lengthSize := int(b[fixed-2]&3) + 1
	return payload.WithParameterSets(videoFormat(media.H265), payload.H265Frame(sets).Data), func(at time.Duration, data []byte) media.Frame {
		return nalFrame(at, data, lengthSize, func(header byte) bool {
			t := h265.NALUType(header >> 1 & 0x3f)
			return t >= h265.NALUType_BLA_W_LP && t <= h265.NALUType_CRA_NUT
		})
	}
}

// aacFormat reads an AudioSpecificConfig.
func aacFormat(config []byte) (media.Format, framer) {
	aac, err := payload.NewAAC(media.Format{Kind: media.Audio, Codec: media.AAC, Config: config})
	if err != nil {
		return media.Format{Kind: media.Audio}, nil
	}
	return aac.Format, func(at time.Duration, data []byte) media.Frame {
		return media.Frame{PTS: at, DTS: at, Duration: aac.FrameDuration(), Key: true, Data: data}
	}
}

func h264Frame(at time.Duration, data []byte, lengthSize int) media.Frame {
	return nalFrame(at, data, lengthSize, func(header byte) bool { return h264.NALUType(header&0x1f) == h264.NALUTypeIDR })
}

// nalFrame gives each NAL unit a 4-byte length. One that runs past the end is cut there.
func nalFrame(at time.Duration, data []byte, lengthSize int, isKey func(header byte) bool) media.Frame {
	f := media.Frame{PTS: at, DTS: at, Data: make([]byte, 0, len(data))}
	for len(data) > lengthSize {
		var length [4]byte
		copy(length[4-lengthSize:], data)
		data = data[lengthSize:]
		size := min(binary.BigEndian.Uint32(length[:]), uint32(len(data)))
		f.Key = f.Key || size > 0 && isKey(data[0])
		f.Data = append(binary.BigEndian.AppendUint32(f.Data, size), data[:size]...)
		data = data[size:]
	}
	return f
}

// opusFormat has no Codec for surround sound, which RFC 7587 cannot carry.
func opusFormat(channels int) media.Format {
	f := media.Format{Kind: media.Audio, ClockRate: 48000, Channels: channels}
	if channels == 1 || channels == 2 {
		f.Codec = media.Opus
	}
	return f
}

func opusFrame(at time.Duration, data []byte) media.Frame {
	return media.Frame{PTS: at, DTS: at, Duration: ticks(opus.PacketDuration2(data), 48000), Key: true, Data: data}
}

func vp8Frame(at time.Duration, data []byte) media.Frame {
	return media.Frame{PTS: at, DTS: at, Key: payload.IsVP8Key(data), Data: data}
}

func jpegFrame(at time.Duration, data []byte) media.Frame {
	return media.Frame{PTS: at, DTS: at, Key: true, Data: data}
}

// vetJPEG takes the Codec from a JPEG track if its first picture cannot be made to fit RTP.
func (t *track) vetJPEG() {
	if t.format.Codec != media.JPEG {
		return
	}
	rest := t.next
	first, err := rest()
	read := false
	t.next = func() (media.Frame, error) {
		if read {
			return rest()
		}
		read = true
		return first, err
	}
	if err != nil {
		return
	}
	const anySize = 1200
	packetize, _ := payload.NewPacketizer(t.format, anySize) // there is one for JPEG
	if _, err := packetize(first.Data); err != nil {
		t.format.Codec, t.name = "", "JPEG that RTP cannot carry"
	}
}

// framer makes a frame of the data that a container stores for a time.
type framer func(at time.Duration, data []byte) media.Frame

// RTP has no word for either of these, and few receivers heed the shape of a pixel in an SPS.
const rotated, stretched = "rotated or mirrored", "its pixels are not square"

// vetAspect notes whether an H.264 track's own SPS gives its pixels a shape.
func (t *track) vetAspect() {
	const square, extended = 1, 255
	var sps h264.SPS
	if t.format.Codec != media.H264 || len(t.format.SPS) == 0 || sps.Unmarshal(t.format.SPS[0]) != nil || sps.VUI == nil {
		return
	}
	if v := sps.VUI; v.AspectRatioIdc > square && (v.AspectRatioIdc != extended || v.SarWidth != v.SarHeight) {
		t.askew = stretched
	}
}

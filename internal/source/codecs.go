package source

import (
	"encoding/binary"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/opus"

	"github.com/avsync/avsync/internal/media"
)

// This file has what MP4 and Matroska say alike about compressed tracks.

func videoFormat(codec media.Codec) media.Format {
	return media.Format{Kind: media.Video, Codec: codec, ClockRate: media.VideoClockRate}
}

// h264Format reads an AVCDecoderConfigurationRecord. The result has no Codec
// unless NAL units have 4-byte lengths.
func h264Format(b []byte) media.Format {
	if len(b) < 6 || b[4]&3 != 3 {
		return videoFormat("")
	}
	f := videoFormat(media.H264)
	b = b[5:]
	for _, first := range []*[]byte{&f.SPS, &f.PPS} {
		if len(b) == 0 {
			break
		}
		count := b[0] & 0x1f
		for b = b[1:]; count > 0 && len(b) >= 2; count-- {
			end := min(2+int(binary.BigEndian.Uint16(b)), len(b))
			if *first == nil {
				*first = b[2:end]
			}
			b = b[end:]
		}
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

func videoFrame(at time.Duration, data []byte) media.Frame {
	return media.Frame{PTS: at, DTS: at, Data: data}
}

// framer makes a frame of the data that a container stores for a time.
type framer func(at time.Duration, data []byte) media.Frame

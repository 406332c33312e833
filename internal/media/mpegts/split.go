package mpegts

import (
	"bytes"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/ac3"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg1audio"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
)

// split returns the frames in the data of a PES packet, which must start with one.
func split(codec media.Codec, data []byte) (f media.Format, frames []media.Frame) {
	switch f = (media.Format{Kind: media.Video, Codec: codec}); codec {
	case media.MPV:
		return f, []media.Frame{{Data: data, Key: bytes.HasPrefix(data, []byte{0, 0, 1, 0xb3})}}
	case media.H264, media.H265:
		var au [][]byte
		for nalu := range bytes.SplitSeq(data, []byte{0, 0, 1}) {
			if nalu = bytes.TrimRight(nalu, "\x00"); len(nalu) > 0 {
				au = append(au, nalu)
			}
		}
		if codec == media.H265 {
			return f, []media.Frame{payload.H265Frame(au)}
		}
		return f, []media.Frame{payload.H264Frame(au)}
	}
	for {
		format, start, end, samples := soundHeader(codec, data)
		if end <= start || end > len(data) || format.ClockRate == 0 {
			return f, frames
		}
		f, f.Kind = format, media.Audio
		frames, data = append(frames, media.Frame{Data: data[start:end], Key: true, Duration: time.Duration(samples) * time.Second / time.Duration(f.ClockRate)}), data[end:]
	}
}

// soundHeader describes the frame that data starts with. Its end is 0 if there is none.
func soundHeader(codec media.Codec, data []byte) (f media.Format, start, end, samples int) {
	var (
		mpeg mpeg1audio.FrameHeader
		sync ac3.SyncInfo
		bsi  ac3.BSI
		adts mpeg4audio.ADTSPackets
	)
	switch {
	case len(data) < 8:
	case codec == media.MP2 && mpeg.Unmarshal(data) == nil:
		if f = (media.Format{Codec: codec, ClockRate: mpeg.SampleRate, Channels: 2}); mpeg.ChannelMode == mpeg1audio.ChannelModeMono {
			f.Channels = 1
		}
		if mpeg.Layer == 3 {
			f.Codec = media.MP3
		}
		if end = mpeg.SampleCount() / 8 * mpeg.Bitrate / max(mpeg.SampleRate, 1); mpeg.Padding {
			end++
		}
		return f, 0, end, mpeg.SampleCount()
	case codec == media.AC3 && sync.Unmarshal(data) == nil && bsi.Unmarshal(data[5:]) == nil:
		return media.Format{Codec: codec, ClockRate: sync.SampleRate(), Channels: bsi.ChannelCount()}, 0, sync.FrameSize(), ac3.SamplesPerFrame
	case codec == media.AAC:
		end = int(data[3]&3)<<11 | int(data[4])<<3 | int(data[5]>>5)
		if end <= len(data) && adts.Unmarshal(data[:end]) == nil && len(adts) == 1 {
			p := adts[0]
			config, _ := mpeg4audio.AudioSpecificConfig{Type: p.Type, SampleRate: p.SampleRate, ChannelConfig: p.ChannelConfig}.Marshal() // it came from a header
			return media.Format{Codec: codec, ClockRate: p.SampleRate, Channels: payload.AACChannels(p.ChannelConfig), Config: config}, end - len(p.AU), end, payload.AACSamples
		}
	}
	return f, 0, 0, 0
}

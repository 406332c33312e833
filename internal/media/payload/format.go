// Package payload puts frames into RTP payloads and takes them out again.
package payload

import "github.com/avsync/avsync/internal/media"

// static is the payload types of RFC 3551.
var static = [...]media.Format{
	{PayloadType: 0, Kind: media.Audio, Codec: media.PCMU, ClockRate: 8000, Channels: 1},
	{PayloadType: 3, Kind: media.Audio, Codec: "GSM", ClockRate: 8000, Channels: 1},
	{PayloadType: 4, Kind: media.Audio, Codec: "G723", ClockRate: 8000, Channels: 1},
	{PayloadType: 5, Kind: media.Audio, Codec: "DVI4", ClockRate: 8000, Channels: 1},
	{PayloadType: 6, Kind: media.Audio, Codec: "DVI4", ClockRate: 16000, Channels: 1},
	{PayloadType: 7, Kind: media.Audio, Codec: "LPC", ClockRate: 8000, Channels: 1},
	{PayloadType: 8, Kind: media.Audio, Codec: media.PCMA, ClockRate: 8000, Channels: 1},
	{PayloadType: 9, Kind: media.Audio, Codec: "G722", ClockRate: 8000, Channels: 1},
	{PayloadType: 10, Kind: media.Audio, Codec: media.L16, ClockRate: 44100, Channels: 2},
	{PayloadType: 11, Kind: media.Audio, Codec: media.L16, ClockRate: 44100, Channels: 1},
	{PayloadType: 12, Kind: media.Audio, Codec: "QCELP", ClockRate: 8000, Channels: 1},
	{PayloadType: 13, Kind: media.Audio, Codec: "CN", ClockRate: 8000, Channels: 1},
	{PayloadType: 14, Kind: media.Audio, Codec: "MPA", ClockRate: media.VideoClockRate},
	{PayloadType: 15, Kind: media.Audio, Codec: "G728", ClockRate: 8000, Channels: 1},
	{PayloadType: 16, Kind: media.Audio, Codec: "DVI4", ClockRate: 11025, Channels: 1},
	{PayloadType: 17, Kind: media.Audio, Codec: "DVI4", ClockRate: 22050, Channels: 1},
	{PayloadType: 18, Kind: media.Audio, Codec: "G729", ClockRate: 8000, Channels: 1},
	{PayloadType: 25, Kind: media.Video, Codec: "CELB", ClockRate: media.VideoClockRate},
	{PayloadType: 26, Kind: media.Video, Codec: media.JPEG, ClockRate: media.VideoClockRate},
	{PayloadType: 28, Kind: media.Video, Codec: "NV", ClockRate: media.VideoClockRate},
	{PayloadType: 31, Kind: media.Video, Codec: "H261", ClockRate: media.VideoClockRate},
	{PayloadType: 32, Kind: media.Video, Codec: "MPV", ClockRate: media.VideoClockRate},
	{PayloadType: 33, Kind: media.Video, Codec: "MP2T", ClockRate: media.VideoClockRate},
	{PayloadType: 34, Kind: media.Video, Codec: "H263", ClockRate: media.VideoClockRate},
}

// Static returns the format that a static payload type stands for.
func Static(payloadType uint8) (media.Format, bool) {
	for _, f := range static {
		if f.PayloadType == payloadType {
			return f, true
		}
	}
	return media.Format{}, false
}

// Assign returns f with a payload type: a static one if one fits, or else a dynamic one.
func Assign(f media.Format) media.Format {
	if f.PayloadType = 96; f.Kind == media.Audio {
		f.PayloadType = 97
	}
	for _, s := range static {
		if s.Codec == f.Codec && s.ClockRate == f.ClockRate && s.Channels == f.Channels {
			f.PayloadType = s.PayloadType
		}
	}
	return f
}

// SampleSize returns the bytes in one sample of all channels, or 0 if f is not PCM.
func SampleSize(f media.Format) int {
	switch f.Codec {
	case media.PCMU, media.PCMA:
		return f.Channels
	case media.L16:
		return 2 * f.Channels
	case media.L24:
		return 3 * f.Channels
	}
	return 0
}

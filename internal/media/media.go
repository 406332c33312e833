// Package media names the formats that the commands send, receive and record.
package media

import "time"

// Kind says whether a stream is heard or seen. The values are SDP media types.
type Kind string

// The kinds of stream that can be played.
const (
	Audio Kind = "audio"
	Video Kind = "video"
)

// Codec is an RTP encoding name in upper case. A stream may name one that is
// not listed here; it can be measured but not decoded.
type Codec string

// The codecs that can be sent, played and recorded. Each comment gives the
// layout of [Frame.Data].
const (
	PCMU Codec = "PCMU" // one µ-law byte for each sample, channels interleaved
	PCMA Codec = "PCMA" // one A-law byte for each sample, channels interleaved
	L16  Codec = "L16"  // signed big-endian 16-bit samples, channels interleaved
	L24  Codec = "L24"  // signed big-endian 24-bit samples, channels interleaved
	Opus Codec = "OPUS" // one Opus packet
	H264 Codec = "H264" // one access unit, each NAL unit behind a 4-byte big-endian length
	VP8  Codec = "VP8"  // one VP8 frame
	JPEG Codec = "JPEG" // one baseline JPEG image
)

// The codecs that are only received.
const (
	H265 Codec = "H265"          // as H264
	VP9  Codec = "VP9"           // one frame, or a superframe
	AV1  Codec = "AV1"           // one temporal unit with no delimiter, each OBU with its size
	G722 Codec = "G722"          // one byte for each two samples
	MPA  Codec = "MPA"           // MP2 or MP3
	AAC  Codec = "MPEG4-GENERIC" // one access unit
	MP2T Codec = "MP2T"          // a transport stream, which may hold those, H264, and these:
	MPV  Codec = "MPV"           // one picture of MPEG-1 or MPEG-2 video
	MP2  Codec = "MP2"           // one frame
	MP3  Codec = "MP3"           // one frame
	AC3  Codec = "AC3"           // one frame
)

// The formats that carry another stream's repairs.
const (
	RTX    Codec = "RTX"                      // retransmissions (RFC 4588)
	RED    Codec = "RED"                      // a payload with copies of earlier ones (RFC 2198)
	FEC    Codec = "1D-INTERLEAVED-PARITYFEC" // parity (RFC 6015, SMPTE 2022-1)
	ULPFEC Codec = "ULPFEC"                   // parity inside RED (RFC 5109), which is passed over
)

// Repairs reports whether the codec is one that repairs another stream.
func (c Codec) Repairs() bool { return c == RTX || c == RED || c == FEC }

// VideoClockRate is the RTP clock rate of every video format, in hertz.
const VideoClockRate = 90000

// Format describes one stream.
type Format struct {
	Kind  Kind
	Codec Codec
	// PayloadType is the RTP payload type. It means nothing for a track in a file.
	PayloadType uint8
	// ClockRate is the RTP clock rate in hertz, which for audio is the sample
	// rate. It is 0 when unknown.
	ClockRate int
	// Channels is the number of audio channels.
	Channels int
	// VPS, SPS and PPS are the parameter sets of H.264 or H.265, when they are known ahead of the stream.
	VPS, SPS, PPS [][]byte
	// Config is AAC's AudioSpecificConfig. SizeBits and IndexBits are the parts of the header of each of its frames.
	Config              []byte
	SizeBits, IndexBits int
	// OctetAligned says that the parts of an AMR payload are padded to whole bytes.
	OctetAligned bool
	// Associated is the payload type that RTX repeats.
	Associated uint8
	// Parameters is the text of a=fmtp, for a format that is passed on without being understood.
	Parameters string
}

// Frame is one picture, or one run of sound.
type Frame struct {
	// PTS is when the frame is presented and DTS when it is decoded, on a
	// timeline shared by all tracks. They differ only for video with B-frames.
	PTS, DTS time.Duration
	// Duration is how long the frame lasts, or 0 when unknown.
	Duration time.Duration
	// Key is set when decoding can start at this frame.
	Key  bool
	Data []byte
}

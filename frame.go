package avsync

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/opus"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/receiver"
)

// Codec says what a frame's Data holds. It is an RTP encoding name in upper case, so
// a received frame may have one that is not listed here, such as "G722" or "JPEG".
type Codec string

// The usual codecs, each with the layout of its [Frame.Data].
const (
	H264 Codec = "H264" // an access unit in Annex B; a key frame has its parameter sets
	H265 Codec = "H265" // the same
	VP8  Codec = "VP8"  // a frame
	VP9  Codec = "VP9"  // a frame or a superframe
	AV1  Codec = "AV1"  // a temporal unit in the low-overhead format, with its delimiter

	Opus Codec = "OPUS"            // a packet
	AAC  Codec = "MPEG4-GENERIC"   // a frame behind its ADTS header; it is only received
	PCMU Codec = "PCMU"            // G.711 µ-law samples
	PCMA Codec = "PCMA"            // G.711 A-law samples
	PCM  Codec = "PCM"             // signed 16-bit little-endian samples, channels interleaved
	DTMF Codec = "TELEPHONE-EVENT" // one of the characters 0123456789*#ABCD, once for each press
)

// Format describes a track.
type Format struct {
	Codec Codec
	// SampleRate, in hertz, and Channels are 0 for video. For [Dial] their defaults are
	// 48 kHz stereo for Opus, and 8 kHz mono for G.711; PCM needs a rate, and is mono by default.
	SampleRate, Channels int
}

// Frame is one picture, a few milliseconds of audio, or a DTMF digit.
type Frame struct {
	Format
	// Data belongs to whoever has the frame. Its layout depends on the [Codec].
	Data []byte
	// Time is when to present the frame, on a timeline that all tracks share. Video
	// comes in decoding order, so with B-frames its times are out of order.
	Time time.Duration
	// Captured is when the frame was captured, by its sender's wall clock. It is zero
	// until a sender report or a header extension has told that.
	Captured time.Time
	// Key is set if decoding can start at this frame, as it can at any audio.
	Key bool
	// Decodable is false for video before the first key frame, and from a loss until the next.
	// It is also false for a kind of AAC that ADTS cannot describe, which comes with no header.
	Decodable bool

	// SSRC tells the tracks apart.
	SSRC uint32
	// Participant names the sender: by its WebRTC stream ID, or else by its RTCP CNAME,
	// which is empty until that has come. RID names a simulcast layer. The sender chooses both.
	Participant, RID string
	// Dropped counts the frames, of any track, that were dropped just before this one as they were not read in time.
	// Video that has lost a frame in this way is not Decodable until its next key frame.
	Dropped int
}

// frameOf puts what the receiver played into the layout that is promised.
func frameOf(p receiver.Played) Frame {
	f := Frame{
		Format: Format{Codec: Codec(p.Format.Codec)}, Data: p.Data, Time: p.PTS, Captured: p.Captured,
		Key: p.Key, Decodable: p.Decodable, SSRC: p.SSRC, Participant: p.Participant, RID: p.RID,
	}
	if p.Format.Kind == media.Audio {
		f.SampleRate, f.Channels = p.Format.ClockRate, p.Format.Channels
	}
	switch {
	case p.Samples != nil:
		f.Codec, f.Data = PCM, audio.AppendPCM(nil, p.Samples, 16)
	case f.Codec == H264 || f.Codec == H265:
		if f.Key {
			f.Data = payload.BehindParameterSets(p.Format, f.Data)
		}
		f.Data = withStartCodes(f.Data)
	case f.Codec == AV1:
		const temporalDelimiter = "\x12\x00" // which RTP leaves out
		f.Data = slices.Concat([]byte(temporalDelimiter), f.Data)
	case f.Codec == AAC:
		var err error
		if f.Data, err = payload.ADTS(p.Format, p.Data); err != nil {
			f.Data, f.Decodable = slices.Clone(p.Data), false
		}
	default:
		f.Data = slices.Clone(f.Data)
	}
	return f
}

// withStartCodes returns a copy of NAL units that has Annex B's start codes in place of their lengths.
func withStartCodes(units []byte) []byte {
	units = slices.Clone(units)
	for at := 0; at+4 <= len(units); {
		size := binary.BigEndian.Uint32(units[at:])
		binary.BigEndian.PutUint32(units[at:], 1)
		at += 4 + int(min(size, uint32(len(units))))
	}
	return units
}

// wireData returns a copy of a frame's data in the layout that the sender takes.
func (f Frame) wireData(format media.Format) ([]byte, error) {
	switch size := payload.SampleSize(format); {
	case len(f.Data) == 0:
		return nil, errors.New("it has no data")
	case size > 0 && len(f.Data)%size != 0:
		return nil, fmt.Errorf("%d bytes are not a whole number of samples of %d", len(f.Data), size)
	case f.Codec == Opus && opus.PacketDuration2(f.Data) == 0:
		return nil, errors.New("it is not an Opus packet")
	case f.Codec == H264:
		var units h264.AnnexB
		if err := units.Unmarshal(f.Data); err != nil {
			return nil, fmt.Errorf("it is not in Annex B: %w", err)
		}
		return h264.AVCC(units).Marshal()
	}
	data := slices.Clone(f.Data)
	for i := 0; f.Codec == PCM && i+1 < len(data); i += 2 {
		data[i], data[i+1] = data[i+1], data[i]
	}
	return data, nil
}

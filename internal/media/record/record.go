// Package record writes what was played to a Matroska file: sound that we
// render as PCM, and all else as it came. Times count from the start of the recording.
package record

import (
	"bytes"
	"encoding/binary"
	"errors"
	"image/jpeg"
	"slices"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/internal/media/payload"
)

// track joins the file with its first frame, so that none is listed and empty.
type track struct {
	file   *matroska.Writer
	number int
}

// Audio is a track of sound.
type Audio struct {
	track
	header matroska.Track
	buf    []byte
}

// NewAudio returns a track for f's samples, of 24 bits for L24 and otherwise 16.
func NewAudio(file *matroska.Writer, f media.Format) *Audio {
	header := matroska.Track{Type: matroska.Audio, CodecID: "A_PCM/INT/LIT", Rate: f.ClockRate, Channels: f.Channels, Bits: 16}
	if f.Codec == media.L24 {
		header.Bits = 24
	}
	return &Audio{track: track{file: file}, header: header}
}

// Write adds interleaved samples, whose full scale is ±1.
func (a *Audio) Write(at time.Duration, samples []float32) (err error) {
	if a.number == 0 {
		if a.number, err = a.file.AddTrack(a.header); err != nil {
			return err
		}
	}
	a.buf = audio.AppendPCM(a.buf[:0], samples, a.header.Bits)
	return a.file.Write(a.number, at, true, a.buf)
}

// ErrNoKeyFrame is the result of writing a frame that needs an earlier one, which the track lacks. The track goes on.
var ErrNoKeyFrame = errors.New("no key frame has come yet")

// Coded is a track of frames that are stored as they came.
type Coded struct {
	track
	format media.Format
	// early is parameter sets that came by themselves, and go with the next picture.
	early []byte
	last  time.Duration
	// restarted is set until a stream that has taken the track over has had a key frame.
	restarted bool
}

// NewCoded returns a track for any codec of [media] but those that are stored as PCM.
func NewCoded(file *matroska.Writer, f media.Format) *Coded {
	return &Coded{track: track{file: file}, format: f}
}

// Restart goes on with another stream of the same codec, from its first key frame.
func (v *Coded) Restart(f media.Format) { v.format, v.early, v.restarted = f, nil, true }

// Write adds a frame that is presented at the given time. Frames come in decode
// order; those before the first that can be decoded are left out, with [ErrNoKeyFrame].
func (v *Coded) Write(at time.Duration, f media.Frame) (err error) {
	const maxEarly, leastApart = 64 << 10, 200 * time.Microsecond
	if !payload.HasPicture(v.format.Codec, f.Data) {
		if v.early = append(v.early, f.Data...); len(v.early) > maxEarly {
			v.early = nil
		}
		return nil
	}
	if v.early != nil {
		f.Data, v.early = slices.Concat(v.early, f.Data), nil
	}
	if v.restarted {
		if !f.Key {
			return ErrNoKeyFrame
		}
		// The header may have other sets than this stream's.
		f.Data, v.restarted = payload.BehindParameterSets(v.format, f.Data), false
	}
	if v.number == 0 {
		header := v.describe(f.Data)
		if !f.Key || header.Type == matroska.Video && (header.Width == 0 || header.Height == 0) {
			return ErrNoKeyFrame
		}
		if v.number, err = v.file.AddTrack(header); err != nil {
			return err
		}
	} else if at < v.last+leastApart && (v.last-at < 4*time.Millisecond || neverReorders(v.format.Codec)) { // late ones are shown together, and players need an order
		at = v.last + leastApart
	}
	v.last = at
	return v.file.Write(v.number, at, f.Key, f.Data)
}

// neverReorders reports whether a codec's frames are always shown in the order in which they come.
func neverReorders(c media.Codec) bool { return c == media.VP8 || c == media.VP9 || c == media.AV1 }

// describe returns the track's header, with no size if the frame does not give one.
func (v *Coded) describe(frame []byte) matroska.Track {
	t := matroska.Track{Type: matroska.Video}
	switch v.format.Codec {
	case media.AAC, media.MP2, media.MP3, media.AC3:
		id := map[media.Codec]string{media.AAC: "A_AAC", media.MP2: "A_MPEG/L2", media.MP3: "A_MPEG/L3", media.AC3: "A_AC3"}[v.format.Codec]
		return matroska.Track{Type: matroska.Audio, CodecID: id, Rate: v.format.ClockRate, Channels: v.format.Channels, Bits: 16, Private: v.format.Config}
	case media.MPV:
		if t.CodecID = "V_MPEG2"; len(frame) > 7 { // a key frame starts with the sequence header
			size := binary.BigEndian.Uint32(frame[4:])
			t.Width, t.Height = int(size>>20), int(size>>8&0xfff)
		}
	case media.H265:
		v.format = payload.WithParameterSets(v.format, frame)
		return describeH265(v.format)
	case media.JPEG:
		size, _ := jpeg.DecodeConfig(bytes.NewReader(frame))
		t.CodecID, t.Width, t.Height = "V_MJPEG", size.Width, size.Height
	case media.VP8:
		if t.CodecID = "V_VP8"; payload.IsVP8Key(frame) {
			t.Width, t.Height = int(binary.LittleEndian.Uint16(frame[6:])&0x3fff), int(binary.LittleEndian.Uint16(frame[8:])&0x3fff)
		}
	case media.VP9:
		t.CodecID = "V_VP9"
		t.Width, t.Height = payload.VP9Size(frame)
	case media.AV1:
		return describeAV1(frame)
	case media.H264:
		v.format = payload.WithParameterSets(v.format, frame)
		var parsed h264.SPS
		if sps, pps := v.format.SPS, v.format.PPS; len(latest(sps)) >= 4 && len(pps) > 0 && parsed.Unmarshal(latest(sps)) == nil {
			t.CodecID, t.Width, t.Height = "V_MPEG4/ISO/AVC", parsed.Width(), parsed.Height()
			// An AVCDecoderConfigurationRecord for 4-byte lengths.
			t.Private = slices.Concat([]byte{1}, latest(sps)[1:4], []byte{0xff, 0xe0 | byte(len(sps))}, withLengths(sps), []byte{byte(len(pps))}, withLengths(pps))
		}
	}
	return t
}

func describeH265(f media.Format) matroska.Track {
	t := matroska.Track{Type: matroska.Video, CodecID: "V_MPEGH/ISO/HEVC"}
	var sps h265.SPS
	raw := h264.EmulationPreventionRemove(latest(f.SPS))
	if len(f.VPS) == 0 || len(f.PPS) == 0 || len(raw) < 15 || sps.Unmarshal(latest(f.SPS)) != nil {
		return t
	}
	// An HEVCDecoderConfigurationRecord for 4-byte lengths. Its profile and level are the SPS's own bytes.
	t.Width, t.Height, t.Private = sps.Width(), sps.Height(), slices.Concat([]byte{1}, raw[3:15],
		[]byte{0xf0, 0, 0xfc, 0xfc | byte(sps.ChromaFormatIdc), 0xf8 | byte(sps.BitDepthLumaMinus8), 0xf8 | byte(sps.BitDepthChromaMinus8), 0, 0, 3, 3})
	for i, sets := range [][][]byte{f.VPS, f.SPS, f.PPS} {
		t.Private = slices.Concat(t.Private, []byte{byte(h265.NALUType_VPS_NUT) + byte(i), 0, byte(len(sets))}, withLengths(sets))
	}
	return t
}

func describeAV1(frame []byte) matroska.Track {
	t := matroska.Track{Type: matroska.Video, CodecID: "V_AV1"}
	h, obu := payload.AV1SequenceHeader(frame)
	if obu == nil {
		return t
	}
	c, flags := h.ColorConfig, byte(h.ColorConfig.ChromaSamplePosition)
	for i, set := range []bool{len(h.SeqTier) > 0 && h.SeqTier[0], c.HighBitDepth, c.TwelveBit, c.MonoChrome, c.SubsamplingX, c.SubsamplingY} {
		if set {
			flags |= 0x80 >> i
		}
	}
	// An AV1CodecConfigurationRecord.
	t.Width, t.Height, t.Private = h.Width(), h.Height(), append([]byte{0x81, h.SeqProfile<<5 | h.SeqLevelIdx[0], flags, 0}, obu...)
	return t
}

func latest(sets [][]byte) []byte {
	if len(sets) == 0 {
		return nil
	}
	return sets[len(sets)-1]
}

func withLengths(sets [][]byte) (b []byte) {
	for _, set := range sets {
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(set))), set...)
	}
	return b
}

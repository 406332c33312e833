// Package record writes what was played to a Matroska file: video as it came,
// and sound as PCM. Times count from the start of the recording.
package record

import (
	"bytes"
	"encoding/binary"
	"image/jpeg"
	"slices"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/matroska"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/payload"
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

// Video is a track of pictures.
type Video struct {
	track
	format media.Format
}

// NewVideo returns a track for H.264, VP8 or JPEG.
func NewVideo(file *matroska.Writer, f media.Format) *Video {
	return &Video{track: track{file: file}, format: f}
}

// Write adds a frame that is shown at the given time. Frames come in decode
// order; those before the first that can be decoded are left out.
func (v *Video) Write(at time.Duration, f media.Frame) (err error) {
	if v.number == 0 {
		header := v.describe(f.Data)
		if !f.Key || header.Width == 0 || header.Height == 0 {
			return nil
		}
		if v.number, err = v.file.AddTrack(header); err != nil {
			return err
		}
	}
	return v.file.Write(v.number, at, f.Key, f.Data)
}

// describe returns the track's header, with no size if the frame does not give one.
func (v *Video) describe(frame []byte) matroska.Track {
	t := matroska.Track{Type: matroska.Video}
	switch v.format.Codec {
	case media.JPEG:
		size, _ := jpeg.DecodeConfig(bytes.NewReader(frame))
		t.CodecID, t.Width, t.Height = "V_MJPEG", size.Width, size.Height
	case media.VP8:
		if t.CodecID = "V_VP8"; payload.IsVP8Key(frame) {
			t.Width, t.Height = int(binary.LittleEndian.Uint16(frame[6:])&0x3fff), int(binary.LittleEndian.Uint16(frame[8:])&0x3fff)
		}
	case media.H264:
		v.format = payload.WithParameterSets(v.format, frame)
		var parsed h264.SPS
		if sps, pps := v.format.SPS, v.format.PPS; len(sps) >= 4 && len(pps) > 0 && parsed.Unmarshal(sps) == nil {
			t.CodecID, t.Width, t.Height = "V_MPEG4/ISO/AVC", parsed.Width(), parsed.Height()
			// An AVCDecoderConfigurationRecord for 4-byte lengths, with one set of each kind.
			t.Private = slices.Concat([]byte{1, sps[1], sps[2], sps[3], 0xff, 0xe1, byte(len(sps) >> 8), byte(len(sps))}, sps,
				[]byte{1, byte(len(pps) >> 8), byte(len(pps))}, pps)
		}
	}
	return t
}

package payload

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/ac3"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg1audio"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// Unpacker returns the frames of compressed sound that a packet completes, and their format. Their PTS counts
// from the packet's timestamp. An error says that a frame is lost, and may come with others that are whole.
type Unpacker func(p *rtp.Packet) (media.Format, []media.Frame, error)

// Unpacks reports whether [NewUnpacker] knows a codec.
func Unpacks(c media.Codec) bool { return c == media.AAC || c == media.MPA || IsSpeech(c) }

// NewUnpacker returns an unpacker for one stream.
func NewUnpacker(f media.Format) (Unpacker, error) {
	switch {
	case f.Codec == media.AAC:
		a, err := NewAAC(f)
		return func(p *rtp.Packet) (media.Format, []media.Frame, error) {
			frames, err := a.Frames(p)
			return a.Format, frames, err
		}, err
	case f.Codec == media.MPA:
		return new(mpa).frames, nil
	case !IsSpeech(f.Codec):
		return nil, fmt.Errorf("no decoder for %s", f.Codec)
	case f.Channels > 1:
		return nil, fmt.Errorf("no decoder for %s in %d channels", f.Codec, f.Channels)
	}
	f.Channels = 1
	return func(p *rtp.Packet) (media.Format, []media.Frame, error) {
		frames, err := speechCodecs[f.Codec](f, p.Payload)
		return f, frames, err
	}, nil
}

// Length returns how long the sound in a packet lasts. It is 0 for a part of a frame, and for a codec whose senders do not vary it.
func Length(f media.Format, p *rtp.Packet) (length time.Duration) {
	switch size := SampleSize(f); {
	case size > 0 && f.ClockRate > 0:
		return time.Duration(len(p.Payload)/size) * time.Second / time.Duration(f.ClockRate)
	case f.Codec == media.G722:
		return time.Duration(len(p.Payload)) * time.Second / 8000
	case f.Codec == media.AAC || f.Codec == media.MPA:
		if unpack, err := NewUnpacker(f); err == nil {
			_, frames, _ := unpack(p)
			for _, frame := range frames {
				length += frame.Duration
			}
		}
	}
	return length
}

// mpa reads MPEG audio (RFC 2250, 3.5). A packet has whole frames, or a part of one.
type mpa struct{ partial []byte }

func (m *mpa) frames(p *rtp.Packet) (f media.Format, frames []media.Frame, err error) {
	const header, longestFrame = 4, 2881
	partial := m.partial
	if m.partial = nil; len(p.Payload) < header {
		return f, nil, errors.New("the MPEG audio header is cut short")
	}
	offset := int(binary.BigEndian.Uint16(p.Payload[2:]))
	if offset != len(partial) {
		if err, partial = errors.New("a part of an MPEG audio frame is missing"), nil; offset != 0 {
			return f, nil, err
		}
	}
	data := slices.Concat(partial, p.Payload[header:])
	if f, frames = SplitSound(media.MP2, data); len(frames) == 0 && len(data) < longestFrame {
		m.partial = data
	}
	return f, frames, err
}

// SplitSound returns the whole frames that some MPEG audio, AC-3 or ADTS starts with. MP2 stands for MP3 too.
func SplitSound(codec media.Codec, data []byte) (f media.Format, frames []media.Frame) {
	for at := time.Duration(0); ; {
		format, start, end, samples := soundHeader(codec, data)
		if end <= start || end > len(data) || format.ClockRate == 0 {
			return f, frames
		}
		f, f.Kind = format, media.Audio
		length := time.Duration(samples) * time.Second / time.Duration(f.ClockRate)
		frames, data, at = append(frames, media.Frame{Data: data[start:end], Key: true, PTS: at, Duration: length}), data[end:], at+length
	}
}

// soundHeader describes the frame that data starts with. Its end is 0 if there is none.
func soundHeader(codec media.Codec, data []byte) (f media.Format, start, end, samples int) {
	var (
		mpeg mpeg1audio.FrameHeader
		sync ac3.SyncInfo
		bsi  ac3.BSI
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
		if start = 7; data[1]&1 == 0 { // a CRC follows
			start += 2
		}
		rates := [16]int{96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350}
		c := mpeg4audio.AudioSpecificConfig{Type: mpeg4audio.ObjectType(data[2]>>6 + 1), SampleRate: rates[data[2]>>2&15], ChannelConfig: data[2]&1<<2 | data[3]>>6}
		if config, err := c.Marshal(); err == nil && data[0] == 0xff && data[1]&0xf6 == 0xf0 && data[6]&3 == 0 {
			return media.Format{Codec: codec, ClockRate: c.SampleRate, Channels: AACChannels(c.ChannelConfig), Config: config}, start, end, AACSamples
		}
	}
	return f, 0, 0, 0
}

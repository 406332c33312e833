package payload

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/bits"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// AACSamples is the length of a frame, at the rate of its configuration.
const AACSamples = 1024

// AAC takes the frames out of RFC 3640's packets, if they are not interleaved.
type AAC struct {
	// Format has the rate and the channels of the configuration.
	Format  media.Format
	partial []byte
	next    uint16 // the sequence number that continues it
}

// NewAAC returns a depacketizer. With no configuration, it takes the format for AAC-LC.
func NewAAC(f media.Format) (*AAC, error) {
	config := mpeg4audio.AudioSpecificConfig{Type: mpeg4audio.ObjectTypeAACLC, SampleRate: f.ClockRate, ChannelConfig: uint8(min(f.Channels, 7))}
	var err error
	if f.Config == nil {
		f.Config, err = config.Marshal()
	} else {
		err = config.Unmarshal(f.Config)
	}
	if err != nil || config.SampleRate < 1000 {
		return nil, errors.New("its config in a=fmtp is not AAC-LC or HE-AAC")
	}
	if f.ClockRate, f.Channels = config.SampleRate, max(int(config.ChannelConfig), 1); f.SizeBits == 0 {
		f.SizeBits, f.IndexBits = 13, 3
	}
	return &AAC{Format: f}, nil
}

// Frames returns those that a packet completes. Their PTS counts from the packet's timestamp.
func (a *AAC) Frames(p *rtp.Packet) (frames []media.Frame, _ error) {
	malformed, partial := errors.New("the AAC headers do not fit the packet"), a.partial
	if a.partial = nil; len(p.Payload) < 2 {
		return nil, malformed
	}
	headerBits := int(binary.BigEndian.Uint16(p.Payload))
	if 2+(headerBits+7)/8 > len(p.Payload) {
		return nil, malformed
	}
	data, length := p.Payload[2+(headerBits+7)/8:], AACSamples*time.Second/time.Duration(a.Format.ClockRate)
	if p.SequenceNumber == a.next && partial != nil {
		data = append(partial, data...)
	}
	for at := 0; at+a.Format.SizeBits <= headerBits; at += a.Format.IndexBits {
		size := int(bits.ReadBitsUnsafe(p.Payload[2:], &at, a.Format.SizeBits))
		switch {
		case size > len(data) && frames == nil && !p.Marker:
			a.partial, a.next = append([]byte{}, data...), p.SequenceNumber+1
			return nil, nil
		case size > len(data) || size == 0:
			return frames, malformed
		}
		frames, data = append(frames, media.Frame{PTS: time.Duration(len(frames)) * length, Duration: length, Key: true, Data: data[:size]}), data[size:]
	}
	return frames, nil
}

// ADTS returns a frame of AAC with the header that a decoder needs.
func ADTS(f media.Format, frame []byte) ([]byte, error) {
	var config mpeg4audio.AudioSpecificConfig
	if err := config.Unmarshal(f.Config); err != nil {
		return nil, err
	}
	return mpeg4audio.ADTSPackets{{Type: config.Type, SampleRate: config.SampleRate, ChannelConfig: config.ChannelConfig, AU: frame}}.Marshal()
}

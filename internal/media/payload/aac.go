package payload

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/bits"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// AACSamples is the usual length of a frame, at the rate of its configuration.
const AACSamples = 1024

// AAC takes the frames out of RFC 3640's packets, if they are not interleaved.
type AAC struct {
	// Format has the rate and the channels of the configuration.
	Format media.Format
	length time.Duration // of a frame

	// partial is the start of a frame, which a packet with this number and timestamp continues.
	partial   []byte
	next      uint16
	timestamp uint32
}

// AACChannels returns the number of channels in a channel configuration.
func AACChannels(config uint8) int {
	const surround71 = 7
	if config == surround71 {
		return 8
	}
	return max(int(config), 1)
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
	if f.ClockRate, f.Channels = config.SampleRate, AACChannels(config.ChannelConfig); f.SizeBits == 0 {
		f.SizeBits, f.IndexBits = 13, 3
	}
	samples := time.Duration(AACSamples)
	if config.FrameLengthFlag {
		samples = 960
	}
	return &AAC{Format: f, length: samples * time.Second / time.Duration(f.ClockRate)}, nil
}

// FrameDuration returns how long each frame lasts.
func (a *AAC) FrameDuration() time.Duration { return a.length }

// packetizeAAC gives a frame one packet of AAC-hbr, or several that each bear its whole size (RFC 3640, 3.2.3).
func packetizeAAC(frame []byte, maxPayload int) (payloads [][]byte, _ error) {
	const sizeBits, indexBits = 13, 3
	if len(frame) == 0 || len(frame) >= 1<<sizeBits {
		return nil, errors.New("an AAC frame is empty, or over 8,191 bytes")
	}
	header := binary.BigEndian.AppendUint16([]byte{0, sizeBits + indexBits}, uint16(len(frame))<<indexBits)
	for part := range slices.Chunk(frame, maxPayload-len(header)) {
		payloads = append(payloads, slices.Concat(header, part))
	}
	return payloads, nil
}

// Frames returns those that a packet completes. Their PTS counts from the packet's timestamp.
// An error says that a frame is lost, and may come with others that are whole.
func (a *AAC) Frames(p *rtp.Packet) (frames []media.Frame, err error) {
	malformed, partial := errors.New("the AAC headers do not fit the packet"), a.partial
	if a.partial = nil; len(p.Payload) < 2 {
		return nil, malformed
	}
	if p.Payload[0] == 0xff { // too many bits for headers: some send ADTS with none
		if frames = a.withoutADTS(p.Payload); len(frames[0].Data) < len(p.Payload) {
			return frames, nil
		}
	}
	headerBits := int(binary.BigEndian.Uint16(p.Payload))
	if 2+(headerBits+7)/8 > len(p.Payload) {
		return nil, malformed
	}
	headers, data := p.Payload[2:], p.Payload[2+(headerBits+7)/8:]
	switch {
	case partial == nil:
	case p.SequenceNumber == a.next && p.Timestamp == a.timestamp:
		data = append(partial, data...)
	default:
		err = errors.New("the end of an AAC frame is missing")
	}
	for at := 0; at+a.Format.SizeBits <= headerBits; {
		size, index := int(bits.ReadBitsUnsafe(headers, &at, a.Format.SizeBits)), uint64(0)
		if n := min(a.Format.IndexBits, headerBits-at); n > 0 {
			index = bits.ReadBitsUnsafe(headers, &at, n)
		}
		switch {
		case index != 0 && frames != nil: // after the first, it counts the frames in between
			return nil, errors.New("the AAC frames are interleaved")
		case size > len(data) && frames == nil && !p.Marker:
			a.partial, a.next, a.timestamp = append([]byte{}, data...), p.SequenceNumber+1, p.Timestamp
			return nil, err
		case size > len(data) || size == 0:
			return frames, malformed
		}
		for _, frame := range a.withoutADTS(data[:size]) {
			frame.PTS = time.Duration(len(frames)) * frame.Duration
			frames = append(frames, frame)
		}
		data = data[size:]
	}
	return frames, err
}

// withoutADTS takes off the headers that some cameras leave on. They know the format better than the description does.
func (a *AAC) withoutADTS(unit []byte) []media.Frame {
	if len(unit) > 1 && unit[0] == 0xff && unit[1]&0xf6 == 0xf0 { // no raw frame starts so, as that is its end mark
		if f, frames := SplitSound(media.AAC, unit); len(frames) > 0 {
			a.Format.ClockRate, a.Format.Channels, a.Format.Config = f.ClockRate, f.Channels, f.Config
			return frames
		}
	}
	return []media.Frame{{Duration: a.length, Key: true, Data: unit}}
}

// ADTS returns a frame of AAC with the header that a decoder needs.
func ADTS(f media.Format, frame []byte) ([]byte, error) {
	var config mpeg4audio.AudioSpecificConfig
	if err := config.Unmarshal(f.Config); err != nil {
		return nil, err
	}
	return mpeg4audio.ADTSPackets{{Type: config.Type, SampleRate: config.SampleRate, ChannelConfig: config.ChannelConfig, AU: frame}}.Marshal()
}

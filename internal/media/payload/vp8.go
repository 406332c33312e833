package payload

import (
	"bytes"

	"github.com/pion/rtp"
	"github.com/pion/rtp/codecs"

	"github.com/avsync/avsync/internal/media"
)

func vp8Packetizer(maxPayload int) Packetizer {
	var payloader codecs.VP8Payloader
	return func(frame []byte) ([][]byte, error) { return payloader.Payload(uint16(maxPayload), frame), nil }
}

func depacketizeVP8(packets []*rtp.Packet) (media.Frame, error) {
	var data []byte
	for _, p := range packets {
		part, err := new(codecs.VP8Packet).Unmarshal(p.Payload)
		if err != nil {
			return media.Frame{}, err
		}
		data = append(data, part...)
	}
	return media.Frame{Data: data, Key: IsVP8Key(data)}, nil
}

// IsVP8Key reports whether data starts with the header of a VP8 key frame (RFC 6386, 9.1).
func IsVP8Key(data []byte) bool {
	return len(data) >= 10 && data[0]&1 == 0 && bytes.Equal(data[3:6], []byte{0x9d, 0x01, 0x2a})
}

// vp8Start returns the start of the frame, if that is what the payload holds.
func vp8Start(payload []byte) []byte {
	var p codecs.VP8Packet
	if data, err := p.Unmarshal(payload); err == nil && p.S == 1 && p.PID == 0 {
		return data
	}
	return nil
}

func startsVP8(payload []byte) bool { return len(vp8Start(payload)) > 0 }

func keyVP8(payload []byte) bool { return IsVP8Key(vp8Start(payload)) }

// Package rtx sends RTP packets again, in the format of RFC 4588. It does no I/O.
package rtx

import (
	"encoding/binary"

	"github.com/pion/rtp"
)

// numberSize is that of the original sequence number, which starts the payload.
const numberSize = 2

// Stream is the numbering of one stream's retransmissions.
type Stream struct {
	PayloadType uint8
	Sequence    uint16
}

// Wrap returns the next retransmission, of a packet that has no padding, extension or CSRC.
func (s *Stream) Wrap(original []byte, ssrc uint32) []byte {
	const header, marker = 12, 0x80
	s.Sequence++
	b := append(make([]byte, 0, len(original)+numberSize), original[0], original[1]&marker|s.PayloadType)
	b = append(binary.BigEndian.AppendUint16(b, s.Sequence), original[4:8]...)
	b = append(binary.BigEndian.AppendUint32(b, ssrc), original[2:4]...)
	return append(b, original[header:]...)
}

// Unwrap returns the packet in a retransmission, whose SSRC and payload type are for the caller
// to put back. It shares the payload. Some senders probe the path with retransmissions that hold none.
func Unwrap(p *rtp.Packet) (original rtp.Packet, ok bool) {
	if len(p.Payload) < numberSize {
		return rtp.Packet{}, false
	}
	original = rtp.Packet{Header: p.Header, Payload: p.Payload[numberSize:]}
	original.SequenceNumber, original.Padding, original.Header.PaddingSize = binary.BigEndian.Uint16(p.Payload), false, 0
	return original, true
}

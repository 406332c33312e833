package capture

import (
	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/transport"
)

// inTURN returns the datagram that a message of TURN relays (RFC 8656), or nil.
func inTURN(b []byte) []byte {
	const sendIndication, dataIndication, dataAttribute = 0x16, 0x17, 0x13
	if size := u16(b, 2); isChannelData(b) && len(b) >= 4+size && len(b) < 8+size {
		return b[4 : 4+size]
	}
	if kind := u16(b, 0); kind != sendIndication && kind != dataIndication || transport.Classify(b) != transport.STUN {
		return nil
	}
	for in := wire.NewReader(b[20:]); in.OK(); {
		kind, value := in.U16(), in.Bytes(int(in.U16()))
		if kind == dataAttribute && in.OK() {
			return value
		}
		in.Bytes(-len(value) & 3)
	}
	return nil
}

func isChannelData(b []byte) bool { return len(b) > 4 && b[0]>>6 == 1 && carriesMedia(b[4:]) }

// carriesMedia reports whether b starts as RTP, RTCP, STUN or DTLS does (RFC 7983).
func carriesMedia(b []byte) bool {
	return len(b) >= 8 && (b[0]>>6 == 2 || isSTUN(b) || isDTLS(b))
}

func isSTUN(b []byte) bool { return len(b) >= 8 && b[0] <= 3 && string(b[4:8]) == "\x21\x12\xa4\x42" }

func isDTLS(b []byte) bool {
	return len(b) >= 3 && b[0] >= 20 && b[0] <= 25 && b[1] == 0xfe && b[2] >= 0xfc
}

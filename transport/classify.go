package transport

import "encoding/binary"

// Protocol is what a datagram holds.
type Protocol int

// The protocols that can share a port.
const (
	Unknown Protocol = iota
	RTP
	RTCP
	STUN
)

// Classify tells the protocols apart by their first bytes, as RFC 7983 and
// RFC 5761 describe. The rest of the datagram may still be malformed.
func Classify(datagram []byte) Protocol {
	const (
		rtcpHeader, rtpHeader, stunHeader = 4, 12, 20
		stunCookie                        = 0x2112a442
	)
	if len(datagram) < rtcpHeader {
		return Unknown
	}
	version2 := datagram[0]>>6 == 2
	switch {
	case version2 && datagram[1] >= 192 && datagram[1] <= 223:
		return RTCP
	case version2 && len(datagram) >= rtpHeader:
		return RTP
	case datagram[0] <= 3 && len(datagram) >= stunHeader && binary.BigEndian.Uint32(datagram[4:]) == stunCookie:
		return STUN
	}
	return Unknown
}

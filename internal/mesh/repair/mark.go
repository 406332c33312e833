package repair

// The first byte of a packet is PlainType, or markedType plus its DSCP if it has one. The two
// have one layout, so a link to an end that knows no marks need only change that byte.
const (
	PlainType  = 3
	markedType = 0x40
	dscpBits   = 0x3f
)

// PacketType returns the first byte of a packet with some DSCP.
func PacketType(dscp uint8) byte {
	if dscp == 0 {
		return PlainType
	}
	return markedType | dscp&dscpBits
}

// IsPacket reports whether a message that starts with this byte is a packet.
func IsPacket(first byte) bool { return first == PlainType || first&^dscpBits == markedType }

// DSCP returns that of a packet, numbered or not, and 0 for any other message.
func DSCP(message []byte) uint8 {
	if packet := Unwrap(message); len(packet) > 0 && packet[0]&^dscpBits == markedType {
		return packet[0] & dscpBits
	}
	return 0
}

// sendPacket sends a packet, numbered or not, without its mark if the far end would not understand that.
func (l *Link) sendPacket(message []byte) {
	if l.marking || DSCP(message) == 0 {
		l.send(message)
		return
	}
	packet := Unwrap(message)
	mark := packet[0]
	packet[0] = PlainType
	l.send(message)
	packet[0] = mark
}

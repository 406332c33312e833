package capture

import (
	"fmt"

	"github.com/avsync/avsync/internal/encoding/ip"
	"github.com/avsync/avsync/internal/encoding/wire"
)

// gre reads RFC 2890, PPTP's form of it, and the three types of ERSPAN.
func (d *decoder) gre(b []byte) {
	const checksum, key, sequence, acknowledgement = 0x8000, 0x2000, 0x1000, 0x80
	flags, protocol := u16(b, 0), u16(b, 2)
	b = after(b, 4)
	for _, field := range []int{checksum, key, sequence, acknowledgement} {
		if flags&field != 0 {
			b = after(b, 4)
		}
	}
	switch {
	case protocol == 0x88be && flags&sequence == 0: // type I has no header
		d.ethernet(b)
	case protocol == 0x88be:
		d.ethernet(after(b, 8))
	case protocol == 0x22eb:
		const subheader, frameType, ipFrame = 1, 0x7c00, 2 << 10
		last := u16(b, 10)
		if b = after(b, 12+8*(last&subheader)); last&frameType == ipFrame {
			d.ip(b)
		} else {
			d.ethernet(b)
		}
	case !d.typed(protocol, b) && protocol != 0: // 0 keeps a tunnel alive
		d.skip(fmt.Sprintf("GRE protocol %#04x is not known", protocol))
	}
}

// tunnel reads a UDP datagram as a tunnel's, and reports whether it is one. Those
// that are often moved to other ports are known by their headers and what follows them.
func (d *decoder) tunnel(from, to uint16, b []byte) bool {
	const l2tp, ipsec, gre, geneve, mpls, tzsp, vxlanGPE = 1701, 4500, 4754, 6081, 6635, 37008, 4790
	if len(b) < 20 || b[0]>>6 == 2 { // RTP may use any of these ports
		return false
	}
	on := func(port uint16) bool { return from == port || to == port }
	switch {
	case b[0]&0x08 != 0 && b[0]&0x70 == 0 && isEthernet(b[8:]): // VXLAN
		d.ethernet(b[8:])
	case to == vxlanGPE && isIP(b[8:]):
		d.ip(b[8:])
	case b[0]>>4 == 3 && b[1] == 0xff && isIP(inGTP(b)):
		d.ip(inGTP(b))
	case b[0] == 1 && b[1] <= 1 && u16(b, 2) == 1 && isEthernet(inTZSP(b)):
		d.ethernet(inTZSP(b))
	case b[0] == 1 && to == tzsp && u16(b, 2) == 18:
		d.wifi(inTZSP(b))
	case b[0]>>6 == 0 && to == geneve && u16(b, 2) >= 0x0800:
		d.typed(u16(b, 2), after(b, 8+4*int(b[0])))
	case b[0]&0x4f == 0 && to == gre && u16(b, 2) >= 0x0800:
		d.gre(b)
	case to == mpls && b[0] != 0x47:
		d.mpls(b)
	case on(l2tp) && b[0]&0xb7 == 0 && b[1] == 2:
		d.ppp(after(b, 6+2*int(b[0]>>6)+4*int(b[0]>>3&1)))
	case on(ipsec) && b[0] != 0x47 && !carriesMedia(b) && inTURN(b) == nil:
		d.skip(encryptedByIPsec)
	default:
		return false
	}
	return true
}

// inGTP returns what follows the header of GTP-U and its extensions (3GPP TS 29.281).
func inGTP(b []byte) []byte {
	const optional, extended = 7, 4
	if b[0]&optional == 0 {
		return b[8:]
	}
	more := b[0]&extended != 0 && b[11] != 0
	for b = b[12:]; more; {
		if len(b) == 0 || b[0] == 0 || len(b) < 4*int(b[0]) {
			return nil
		}
		size := 4 * int(b[0])
		more, b = b[size-1] != 0, b[size:]
	}
	return b
}

// inTZSP returns what follows the tags of TZSP.
func inTZSP(b []byte) []byte {
	const padding, end = 0, 1
	for in := wire.NewReader(b[4:]); in.OK(); {
		switch in.U8() {
		case padding:
		case end:
			return in.Rest()
		default:
			in.Bytes(int(in.U8()))
		}
	}
	return nil
}

func isIP(b []byte) bool {
	_, ok := ip.Parse(b)
	return ok
}

// isEthernet reports whether b seems to be a frame that may hold IP.
func isEthernet(b []byte) bool {
	switch u16(b, 12) {
	case 0x0800, 0x86dd:
		return isIP(b[14:])
	case 0x8100, 0x88a8, 0x9100, 0x8847, 0x8864:
		return true
	}
	return false
}

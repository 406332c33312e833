package capture

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/gopacket/gopacket/layers"

	"github.com/avsync/avsync/internal/encoding/wire"
)

// link reads a frame as it was captured.
func (d *decoder) link(link layers.LinkType, b []byte) {
	const pppEther, ciscoHDLC, ppi = 51, 104, 192
	switch link {
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, 12, 14: // the last two are raw on the BSDs
		d.ip(b)
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		d.ip(after(b, 4))
	case layers.LinkTypeEthernet:
		d.ethernet(b)
	case layers.LinkTypeLinuxSLL:
		d.typed(u16(b, 14), after(b, 16))
	case layers.LinkTypeLinuxSLL2:
		d.typed(u16(b, 0), after(b, 20))
	case layers.LinkTypePPP, layers.LinkTypePPP_HDLC:
		d.ppp(b)
	case pppEther:
		d.ppp(after(b, 6))
	case ciscoHDLC:
		d.typed(u16(b, 2), after(b, 4))
	case layers.LinkTypeIEEE802_11:
		d.wifi(b)
	case layers.LinkTypeIEEE80211Radio, ppi:
		if len(b) >= 4 {
			d.wifi(after(b, int(binary.LittleEndian.Uint16(b[2:]))))
		}
	default:
		d.skip(fmt.Sprintf("link type %d is not known", link))
	}
}

func (d *decoder) ethernet(b []byte) { d.typed(u16(b, 12), after(b, 14)) }

// typed reads what follows an EtherType, and reports whether it knows the type.
func (d *decoder) typed(etherType int, b []byte) (known bool) {
	if !d.descend() {
		return true
	}
	switch etherType {
	case 0x0800, 0x86dd:
		d.ip(b)
	case 0x8100, 0x88a8, 0x9100: // VLAN tags
		d.typed(u16(b, 2), after(b, 4))
	case 0x88e7: // provider backbone bridging
		d.ethernet(after(b, 4))
	case 0x6558: // bridged Ethernet
		d.ethernet(b)
	case 0x8847, 0x8848:
		d.mpls(b)
	case 0x8864: // PPPoE
		d.ppp(after(b, 6))
	case 0x880b:
		d.ppp(b)
	case 0x88e5:
		d.skip("they are protected by MACsec")
	default:
		return etherType <= 1500 && d.snap(b) // it is a length
	}
	return true
}

// snap reads what follows an LLC header, if that gives an EtherType (RFC 1042).
func (d *decoder) snap(b []byte) bool { return isSNAP(b) && d.typed(u16(b, 6), after(b, 8)) }

func isSNAP(b []byte) bool { return bytes.HasPrefix(b, []byte{0xaa, 0xaa, 3}) }

func (d *decoder) ppp(b []byte) {
	b = bytes.TrimPrefix(b, []byte{0xff, 3})
	protocol, size := u16(b, 0), 2
	if protocol&0x100 != 0 { // compressed to one byte
		protocol, size = protocol>>8, 1
	}
	switch {
	case protocol == 0x21 || protocol == 0x57:
		d.ip(after(b, size))
	case protocol == 0x281:
		d.typed(0x8847, after(b, size))
	case protocol < 0x4000: // the rest are control protocols
		d.skip("they are compressed, encrypted or split by PPP")
	}
}

// mpls reads a stack of labels. Nothing says what is under it, so that is told by its looks (RFC 4928).
func (d *decoder) mpls(b []byte) {
	for bottom := false; !bottom && len(b) >= 4; b = b[4:] {
		bottom = b[2]&1 != 0
	}
	switch b = d.pad(b); {
	case isIP(b):
		d.ip(b)
	case u16(b, 0) == 0 && isEthernet(after(b, 4)): // a pseudowire's control word
		d.ethernet(b[4:])
	default:
		d.ethernet(b)
	}
}

// wifi reads a frame of IEEE 802.11.
func (d *decoder) wifi(b []byte) {
	const typeAndNull, data, qos, bothDS, protected, htControl, aggregate = 0x4c, 0x08, 0x80, 3, 0x40, 0x80, 0x80
	if len(b) < 32 || b[0]&typeAndNull != data {
		return
	}
	size, several := 24, false
	if b[1]&bothDS == bothDS {
		size += 6
	}
	if b[0]&qos != 0 {
		several = b[size]&aggregate != 0
		if size += 2; b[1]&htControl != 0 {
			size += 4
		}
	}
	if several && b[1]&protected == 0 {
		for in := wire.NewReader(d.pad(after(b, size))); in.OK(); {
			in.Bytes(12)
			frame := in.Bytes(int(in.U16()))
			d.depth = 0
			d.snap(frame)
			in.Bytes(-(14 + len(frame)) & 3)
		}
		return
	}
	// Drivers may pad the header to four bytes, and leave the cipher's own header on what they have decrypted.
	for _, start := range []int{size, size + 2, size + 8} {
		if isSNAP(after(b, start)) {
			d.snap(b[start:])
			return
		}
	}
	d.skip("they are encrypted or fragmented Wi-Fi")
}

// after returns what follows the first n bytes, which may be nothing.
func after(b []byte, n int) []byte { return b[min(n, len(b)):] }

// u16 returns the big-endian field at an offset, or 0 if that is past the end.
func u16(b []byte, at int) int {
	if len(b) < at+2 {
		return 0
	}
	return int(binary.BigEndian.Uint16(b[at:]))
}

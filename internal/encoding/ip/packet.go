// Package ip reads IPv4 and IPv6 packets, and puts their fragments together.
// Checksums are not checked, as a network card that makes them does so after a capture.
package ip

import (
	"net/netip"

	"github.com/avsync/avsync/internal/encoding/wire"
)

// The protocols that we read.
const (
	IGMP   = 2
	TCP    = 6
	UDP    = 17
	ICMPv6 = 58
)

// Packet is a packet without its extension headers.
type Packet struct {
	Source, Destination netip.Addr
	Protocol, TTL       uint8
	DSCP                uint8
	Payload             []byte

	// A fragment has an offset, or more to follow.
	id     uint32
	offset int
	more   bool
}

// Parse reads a packet, and reports whether it is one, and is all there. Payload points into b.
func Parse(b []byte) (p Packet, ok bool) {
	in := wire.NewReader(b)
	switch first := in.U8(); first >> 4 {
	case 4:
		return parse4(in, 4*int(first&15))
	case 6:
		return parse6(in, first)
	}
	return p, false
}

func parse4(in wire.Reader, headerSize int) (p Packet, ok bool) {
	const fixedHeader = 20
	p.DSCP = in.U8() >> 2
	size, id, fragment := int(in.U16()), in.U16(), in.U16()
	p.id, p.offset, p.more = uint32(id), 8*int(fragment&0x1fff), fragment&0x2000 != 0
	p.TTL, p.Protocol, _, p.Source, p.Destination = in.U8(), in.U8(), in.U16(), in.IPv4(), in.IPv4()
	if headerSize < fixedHeader || size < headerSize {
		return p, false
	}
	in.Bytes(headerSize - fixedHeader)
	p.Payload = in.Bytes(size - headerSize)
	return p, in.OK()
}

func parse6(in wire.Reader, first uint8) (p Packet, ok bool) {
	const hopByHop, routing, fragment, destination = 0, 43, 44, 60
	p.DSCP = first&15<<2 | in.U8()>>6
	in.Bytes(2)
	size := int(in.U16())
	p.Protocol, p.TTL, p.Source, p.Destination = in.U8(), in.U8(), in.IPv6(), in.IPv6()
	rest := wire.NewReader(in.Bytes(size))
	for rest.OK() && (p.Protocol == hopByHop || p.Protocol == routing || p.Protocol == destination) {
		p.Protocol = rest.U8()
		rest.Bytes(6 + 8*int(rest.U8()))
	}
	if p.Protocol == fragment {
		p.Protocol, _ = rest.U8(), rest.U8()
		field := rest.U16()
		p.id, p.offset, p.more = rest.U32(), int(field&^7), field&1 != 0
	}
	p.Payload = rest.Rest()
	return p, in.OK() && rest.OK()
}

// UDP reads the payload as a datagram.
func (p *Packet) UDP() (from, to netip.AddrPort, data []byte, ok bool) {
	const header = 8
	in := wire.NewReader(p.Payload)
	from, to = netip.AddrPortFrom(p.Source, in.U16()), netip.AddrPortFrom(p.Destination, in.U16())
	size, _ := int(in.U16()), in.U16()
	data = in.Bytes(max(size-header, 0))
	return from, to, data, p.Protocol == UDP && size >= header && in.OK()
}

// TCP reads the payload as a segment.
func (p *Packet) TCP() (from, to netip.AddrPort, data []byte, ok bool) {
	in := wire.NewReader(p.Payload)
	from, to = netip.AddrPortFrom(p.Source, in.U16()), netip.AddrPortFrom(p.Destination, in.U16())
	in.Bytes(8)
	in.Bytes(max(4*int(in.U8()>>4)-13, 0))
	data = in.Rest()
	return from, to, data, p.Protocol == TCP && in.OK()
}

package router

import (
	"net/netip"

	"github.com/avsync/avsync/internal/wire"
	"github.com/avsync/avsync/transport/linkstate"
)

// Origin names what numbered a packet: a relay by its ID, or an attached host by
// a number above [linkstate.MaxID].
type Origin uint32

// Packet is a multicast datagram on its way between sites.
type Packet struct {
	// Origin and Seq tell copies of the packet from other packets to its group.
	Origin Origin
	Seq    uint64
	// Group is where it was sent, and Source where from.
	Group, Source netip.AddrPort
	Payload       []byte

	hops uint8
	// Until it reaches the tree, it goes from the relay sender toward the relay target.
	sender, target linkstate.ID
}

const (
	maxHops = 255
	// These fields are changed in place.
	hopsAt, senderAt, targetAt = 1, 2, 6
)

// Append appends the packet's wire form.
func (p *Packet) Append(b []byte) []byte {
	b = wire.U32(wire.U32(append(b, DataType, p.hops), p.sender), p.target)
	b = wire.U64(wire.U32(b, p.Origin), p.Seq)
	return append(wire.AddrPort(wire.AddrPort(b, p.Group), p.Source), p.Payload...)
}

// Parse reads a wire form, and reports whether it is one. Payload points into it.
func (p *Packet) Parse(datagram []byte) bool {
	in := wire.NewReader(datagram)
	kind := in.U8()
	p.hops, p.sender, p.target = in.U8(), linkstate.ID(in.U32()), linkstate.ID(in.U32())
	p.Origin, p.Seq, p.Group, p.Source, p.Payload = Origin(in.U32()), in.U64(), in.AddrPort(), in.AddrPort(), in.Rest()
	return in.OK() && kind == DataType && p.Group.Addr().IsMulticast()
}

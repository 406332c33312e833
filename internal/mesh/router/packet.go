package router

import (
	"net/netip"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// Origin names what numbered a packet: a relay by its ID, or an attached host by
// a number above [linkstate.MaxID].
type Origin uint32

// Packet is a multicast datagram on its way between sites.
type Packet struct {
	// Origin and Seq tell copies of the packet from other packets to its group.
	Origin Origin
	Seq    uint64
	Group  routing.Group
	// Port is where it was sent. Port 0 is the relays' own.
	Port   uint16
	Source netip.AddrPort
	// TTL is the time to live that its sender gave it, or 0 if that is not known.
	TTL uint8
	// DSCP is the class of service that its sender gave it.
	DSCP    uint8
	Payload []byte
	// Repaired says that it was lost on the way and sent again. Links carry that beside its wire form.
	Repaired bool

	hops           uint8
	mode           forwardingMode
	sender, target linkstate.ID
	list           []byte // DCM's distribution list
	// upstream is the nearest relay on its way here that keeps its flow, or 0 if it starts here.
	upstream linkstate.ID
}

// forwardingMode is how a packet is being carried, which says what its sender and target are.
type forwardingMode uint8

const (
	onTree    forwardingMode = iota // of CMMR; until it gets there, from the relay sender toward the relay target
	flooded                         // from the first hop sender, in the session target
	toCore                          // of the area target
	tunnelled                       // the same, with the list of the areas beyond it
	fromCore                        // down an area's tree
	inbound                         // to target, which is in the group's scope, from the visited relay sender
	outbound                        // to the visited relay target
	recalled                        // to the relay target, which has missed it, or has members that have
)

// These fields are changed in place.
const hopsAt, senderAt, targetAt = 1, 3, 7

// Append appends the packet's wire form.
func (p *Packet) Append(b []byte) []byte {
	b = wire.U32(wire.U32(append(b, repair.PacketType(p.DSCP), p.hops, byte(p.mode)), p.sender), p.target)
	b = wire.AddrPort(wire.U16(wire.U64(wire.U32(append(b, p.TTL), p.Origin), p.Seq), p.Port), p.Source)
	if p.mode == tunnelled {
		b = append(wire.U16(b, uint16(len(p.list))), p.list...)
	}
	return append(p.Group.Append(b), p.Payload...)
}

// Parse reads a wire form, and reports whether it is one. Payload points into it.
func (p *Packet) Parse(datagram []byte) bool {
	in := wire.NewReader(datagram)
	p.DSCP, p.Repaired, p.upstream = repair.DSCP(datagram), false, 0
	kind := in.U8()
	p.hops, p.mode, p.sender, p.target = in.U8(), forwardingMode(in.U8()), linkstate.ID(in.U32()), linkstate.ID(in.U32())
	p.TTL, p.Origin, p.Seq, p.Port, p.Source, p.list = in.U8(), Origin(in.U32()), in.U64(), in.U16(), in.AddrPort(), nil
	if p.mode == tunnelled {
		p.list = in.Bytes(int(in.U16()))
	}
	p.Group, p.Payload = routing.CutGroup(in.Rest())
	return repair.IsPacket(kind) && p.Group.Addr.IsMulticast()
}

// Real returns the group that its members joined, also while it goes by its virtual group.
func (p *Packet) Real() routing.Group { return routing.Group{Addr: p.Group.Addr, Scope: p.Group.Scope} }

package lan

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/avsync/avsync/internal/encoding/ip"
	"github.com/avsync/avsync/internal/encoding/wire"
)

// This file reads IGMP (RFC 1112, 2236 and 3376) and MLD (RFC 2710 and 3810), which differ only in layout.

// message is a query, or a report of some groups.
type message struct {
	isQuery bool
	// version is a query's, from 1 to 3. MLDv1 counts as 2 and MLDv2 as 3, as they do what those of IGMP do.
	version int
	// A query is about one group, or about all if that is unspecified.
	group    netip.Addr
	within   time.Duration // in which it must be answered
	interval time.Duration // of its sender's general queries, or 0
	// robustness is how many queries its sender lets go unanswered, or 0.
	robustness int
	// advisory is set if it does not doubt that the group has members.
	advisory bool

	joined, left []netip.Addr
	// firstVersion is set for a report of IGMPv1, whose hosts answer only general queries, and slowly.
	firstVersion bool
}

const (
	igmpQuery, igmpV1Report, igmpV2Report, igmpLeave, igmpV3Report = 0x11, 0x12, 0x16, 0x17, 0x22
	mldQuery, mldV1Report, mldDone, mldV2Report                    = 130, 131, 132, 143
)

func parseMessage(p *ip.Packet) (m message, ok bool) {
	in := wire.NewReader(p.Payload)
	kind, code, _ := in.U8(), in.U8(), in.U16()
	var (
		addr  = in.IPv4
		delay = uint16(code)
		count uint16
	)
	switch mld := p.Protocol == ip.ICMPv6; {
	case mld != p.Source.Is6(), !mld && p.Protocol != ip.IGMP, mld != (kind >= mldQuery), checksum(p) != 0:
		return m, false
	case mld && !p.Source.IsLinkLocalUnicast() && (kind == mldQuery || !p.Source.IsUnspecified()):
		// A host reports from the unspecified address until it has a link-local one.
		return m, false
	case mld:
		addr, delay, count = in.IPv6, in.U16(), in.U16()
	case kind == igmpV3Report:
		_, count = in.U16(), in.U16()
	}
	switch kind {
	case igmpQuery, mldQuery:
		m.readQuery(&in, addr(), delay)
	case igmpV1Report, igmpV2Report, mldV1Report:
		m.joined, m.firstVersion = append(m.joined, addr()), kind == igmpV1Report
	case igmpLeave, mldDone:
		m.left = append(m.left, addr())
	case igmpV3Report, mldV2Report:
		for ; count > 0 && in.OK(); count-- {
			m.addRecord(&in, addr)
		}
	default:
		return m, false
	}
	return m, in.OK()
}

// readQuery reads what follows the group. The older versions have nothing there, and their delay is a plain number.
func (m *message) readQuery(in *wire.Reader, group netip.Addr, delay uint16) {
	unit, mantissa := 100*time.Millisecond, 4
	if group.Is6() {
		unit, mantissa = time.Millisecond, 12
	}
	m.isQuery, m.version, m.group, m.within = true, 2, group, time.Duration(delay)*unit
	switch {
	case in.Len() > 0:
		flags, interval, sources := in.U8(), in.U8(), in.U16()
		m.within, m.interval = time.Duration(decode(delay, mantissa))*unit, time.Duration(decode(uint16(interval), 4))*time.Second
		m.version, m.robustness, m.advisory = 3, int(flags&7), flags&8 != 0 || sources > 0
	case group.Is4() && delay == 0: // IGMPv1, whose queries are all general
		m.version, m.group, m.within = 1, netip.IPv4Unspecified(), usualAnswer
	}
}

// addRecord reads a group record. A host that wants any source of a group is a
// member; its own system leaves out the other sources.
func (m *message) addRecord(in *wire.Reader, addr func() netip.Addr) {
	const isInclude, isExclude, toInclude, toExclude, allow, block = 1, 2, 3, 4, 5, 6
	kind, extra, sources, group := in.U8(), int(in.U8()), int(in.U16()), addr()
	in.Bytes(sources*group.BitLen()/8 + 4*extra)
	switch {
	case kind == isExclude, kind == toExclude, sources > 0 && (kind == isInclude || kind == toInclude || kind == allow):
		m.joined = append(m.joined, group)
	case kind == toInclude, kind == block:
		m.left = append(m.left, group)
	}
}

// decode reads a number that is floating-point if its top bit is set, with this many bits of mantissa.
func decode(v uint16, mantissa int) int {
	if v>>(mantissa+3) == 0 {
		return int(v)
	}
	return int(v&(1<<mantissa-1)|1<<mantissa) << (v>>mantissa&7 + 3)
}

// query returns a query of some version, which older hosts also answer. The system adds MLD's checksum.
func query(version int, group netip.Addr, within time.Duration) []byte {
	tail := group.AsSlice()
	switch version {
	case 1:
		within = 0
	case 3:
		tail = append(tail, robustness, byte(queryInterval/time.Second), 0, 0)
	}
	if group.Is6() {
		return append(wire.U16(wire.U16([]byte{mldQuery, 0, 0, 0}, uint16(within.Milliseconds())), 0), tail...)
	}
	b := append([]byte{igmpQuery, byte(within / (100 * time.Millisecond)), 0, 0}, tail...)
	binary.BigEndian.PutUint16(b[2:], checksum(&ip.Packet{Protocol: ip.IGMP, Payload: b}))
	return b
}

// checksum returns what a message's checksum lacks, which is 0 if that is right.
// Systems make it themselves for IGMP and MLD, and do not leave it to the network card.
func checksum(p *ip.Packet) uint16 {
	var sum uint64
	add := func(b []byte) {
		for i, v := range b {
			sum += uint64(v) << (8 * (1 - i%2))
		}
	}
	if add(p.Payload); p.Protocol == ip.ICMPv6 { // it covers a pseudo-header too
		add(p.Source.AsSlice())
		add(p.Destination.AsSlice())
		sum += uint64(len(p.Payload)) + ip.ICMPv6
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}

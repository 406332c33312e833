package lan

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/avsync/avsync/internal/ip"
	"github.com/avsync/avsync/internal/wire"
)

// This file reads IGMP (RFC 1112, 2236 and 3376) and MLD (RFC 2710 and 3810), which differ only in layout.

// message is a query, or a report of some groups.
type message struct {
	isQuery bool
	// A query is about one group, or about all if that is unspecified.
	group    netip.Addr
	within   time.Duration // in which it must be answered
	interval time.Duration // of its sender's general queries, or 0
	// advisory is set if it does not doubt that the group has members.
	advisory bool

	joined, left []netip.Addr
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
		delay = time.Duration(decode(uint16(code), 4)) * 100 * time.Millisecond
		count uint16
	)
	switch mld := p.Protocol == ip.ICMPv6; {
	case mld != p.Source.Is6(), !mld && p.Protocol != ip.IGMP, mld != (kind >= mldQuery):
		return m, false
	case mld:
		addr, delay, count = in.IPv6, time.Duration(decode(in.U16(), 12))*time.Millisecond, in.U16()
	case kind == igmpV3Report:
		_, count = in.U16(), in.U16()
	}
	switch kind {
	case igmpQuery, mldQuery:
		if m.isQuery, m.group, m.within = true, addr(), delay; in.Len() >= 4 {
			flags, interval, sources := in.U8(), in.U8(), in.U16()
			m.interval, m.advisory = time.Duration(decode(uint16(interval), 4))*time.Second, flags&8 != 0 || sources > 0
		}
	case igmpV1Report, igmpV2Report, mldV1Report:
		m.joined = append(m.joined, addr())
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

// query returns a query of IGMPv3 or MLDv2, which older hosts also answer. The system adds MLD's checksum.
func query(group netip.Addr, within time.Duration) []byte {
	tail := append(group.AsSlice(), robustness, byte(queryInterval/time.Second), 0, 0)
	if group.Is6() {
		return append(wire.U16(wire.U16([]byte{mldQuery, 0, 0, 0}, uint16(within.Milliseconds())), 0), tail...)
	}
	b := append([]byte{igmpQuery, byte(within / (100 * time.Millisecond)), 0, 0}, tail...)
	var sum uint32
	for i := 0; i < len(b); i += 2 {
		sum += uint32(binary.BigEndian.Uint16(b[i:]))
	}
	binary.BigEndian.PutUint16(b[2:], ^uint16((sum-1)%0xffff+1))
	return b
}

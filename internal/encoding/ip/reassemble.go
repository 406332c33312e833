package ip

import (
	"net/netip"
	"slices"
	"time"
)

// Reassembler holds the fragments of a few packets. The zero value is ready.
type Reassembler struct{ partial []*partial }

type identity struct {
	source, destination netip.Addr
	protocol            uint8
	id                  uint32
}

type partial struct {
	identity
	started time.Time
	payload []byte
	parts   [][2]int // the ranges that have come
	size    int      // 0 until the last has
	have    int
}

const (
	maxPartial, maxParts, maxPayload = 64, 128, 1<<16 - 1
	patience                         = 2 * time.Second
)

// Add returns p if it is whole, or else the packet that it completes, if it does.
func (r *Reassembler) Add(now time.Time, p Packet) (Packet, bool) {
	if p.offset == 0 && !p.more {
		return p, true
	}
	key, end := identity{p.Source, p.Destination, p.Protocol, p.id}, p.offset+len(p.Payload)
	r.partial = slices.DeleteFunc(r.partial, func(m *partial) bool { return now.Sub(m.started) > patience })
	i := slices.IndexFunc(r.partial, func(m *partial) bool { return m.identity == key })
	if i < 0 {
		r.partial = append(r.partial[max(len(r.partial)+1-maxPartial, 0):], &partial{identity: key, started: now})
		i = len(r.partial) - 1
	}
	m := r.partial[i]
	if end > maxPayload || len(m.parts) == maxParts || slices.ContainsFunc(m.parts, func(o [2]int) bool { return p.offset < o[1] && o[0] < end }) {
		return Packet{}, false
	}
	m.payload = append(m.payload, make([]byte, max(end-len(m.payload), 0))...)
	m.parts, m.have = append(m.parts, [2]int{p.offset, end}), m.have+copy(m.payload[p.offset:], p.Payload)
	if !p.more {
		m.size = end
	}
	if m.size == 0 || m.have != m.size || len(m.payload) != m.size {
		return Packet{}, false
	}
	r.partial = slices.Delete(r.partial, i, i+1)
	return Packet{Source: p.Source, Destination: p.Destination, Protocol: p.Protocol, TTL: p.TTL, DSCP: p.DSCP, Payload: m.payload}, true
}

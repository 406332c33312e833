package fec

import (
	"bytes"
	"encoding/binary"
	"slices"
)

const (
	// window is how many packets are kept. The parity of the largest matrix trails its first packet by 200.
	window = 512
	// maxPacket is the longest datagram that is kept, which bounds a decoder's memory.
	maxPacket            = 2048
	maxWaiting, maxFlows = 64, 8
)

// Decoder recovers the lost packets of one stream. F tells one flow of parity packets from another.
//
// Nothing in a parity packet says which stream it protects, and the wrong stream's would make
// garbage. So a flow repairs nothing until one of its packets has matched those that it covers.
//
// The zero value is ready to use. It keeps the datagrams that it is given and returns.
type Decoder[F comparable] struct {
	packets [window][]byte
	highest uint16
	ssrc    uint32
	started bool

	waiting []waiting[F]
	early   bool // some of them have overtaken their packets
	proven  []F
}

type waiting[F comparable] struct {
	Parity
	flow F
}

// Add takes a packet of the stream, and returns any that can now be recovered.
func (d *Decoder[F]) Add(packet []byte) [][]byte {
	if !isRTP(packet) || len(packet) > maxPacket {
		return nil
	}
	sequence := sequenceOf(packet)
	step := int(int16(sequence - d.highest))
	if !d.started || step <= -window || step >= window {
		clear(d.packets[:])
		d.started, d.highest = true, sequence
	} else if step > 0 {
		d.highest = sequence
	}
	d.packets[sequence%window], d.ssrc = packet, binary.BigEndian.Uint32(packet[8:])
	if step == 1 && !d.early {
		return nil
	}
	return d.solve()
}

// AddParity takes a parity packet, and returns the packets that can now be recovered.
func (d *Decoder[F]) AddParity(flow F, p Parity) [][]byte {
	if len(p.body) > maxPacket || !d.started {
		return nil
	}
	if len(d.waiting) == maxWaiting {
		d.waiting = slices.Delete(d.waiting, 0, 1)
	}
	d.waiting = append(d.waiting, waiting[F]{p, flow})
	return d.solve()
}

// solve goes round until nothing changes, as a packet that a row recovers can complete a column.
func (d *Decoder[F]) solve() (recovered [][]byte) {
	for before := -1; before != len(d.waiting); {
		before, d.early = len(d.waiting), false
		d.waiting = slices.DeleteFunc(d.waiting, func(w waiting[F]) bool {
			packet, spent := d.use(&w)
			if packet != nil {
				d.packets[sequenceOf(packet)%window], recovered = packet, append(recovered, packet)
			}
			return spent
		})
	}
	return recovered
}

// use returns the packet that w recovers, if any, and whether w is of no further use.
func (d *Decoder[F]) use(w *waiting[F]) (packet []byte, spent bool) {
	if !w.Near(d.highest) {
		return nil, true
	}
	// Parity comes by another socket. A packet that it has overtaken is not known to be lost.
	if int16(w.member(w.count-1)-d.highest) > 0 {
		d.early = true
		return nil, false
	}
	missing, lost := 0, uint16(0)
	for i := range w.count {
		if d.packet(w.member(i)) == nil {
			missing, lost = missing+1, w.member(i)
		}
	}
	switch proven := slices.Contains(d.proven, w.flow); {
	case missing == 0:
		if !proven && d.remainder(&w.Parity).isZero() {
			d.proven = append(d.proven[max(len(d.proven)+1-maxFlows, 0):], w.flow)
		}
		return nil, true
	case missing > 1 || !proven:
		return nil, false
	}
	s := d.remainder(&w.Parity)
	if int(s.length) > len(s.body) {
		return nil, true
	}
	return append(appendHeader(nil, s.flags, s.kind, lost, s.timestamp, d.ssrc), s.body[:s.length]...), true
}

func (d *Decoder[F]) packet(sequence uint16) []byte {
	if p := d.packets[sequence%window]; p != nil && sequenceOf(p) == sequence {
		return p
	}
	return nil
}

// remainder is what is left of a parity when the packets that are here have been taken out.
func (d *Decoder[F]) remainder(p *Parity) *sum {
	s := p.sum
	s.body = bytes.Clone(s.body)
	for i := range p.count {
		if packet := d.packet(p.member(i)); packet != nil {
			s.add(packet)
		}
	}
	return &s
}

package capture

import (
	"bytes"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/ip"
)

const (
	maxConnections = 256
	// A gap in a connection is waited for until this much has come after it, or for this long.
	maxHeld, maxHeldBytes, gapPatience = 256, 256 << 10, 3 * time.Second
	// maxWindow is the furthest that a segment may be from the last, and be of the same connection.
	maxWindow = 1 << 24
)

type direction struct{ from, to netip.AddrPort }

// connection puts one direction of TCP in order.
type connection struct {
	direction
	order     int
	heard     time.Time
	next      uint32
	held      []segment // past a gap, in order
	heldBytes int
	messages  deframer
}

type segment struct {
	seq  uint32
	at   time.Time
	data []byte
	cut  bool
}

// tcp passes on a segment, and the datagrams that it completes, which arrive when a program could have read them.
func (d *decoder) tcp(p ip.Packet) {
	const syn, ack = 0x02, 0x10
	from, to, data, ok := p.TCP()
	if !ok || len(p.Payload) < 20 {
		return
	}
	d.emit(Packet{Time: d.now, From: from, To: to, TCP: true, Data: data})
	seq, acked, flags := binary.BigEndian.Uint32(p.Payload[4:]), binary.BigEndian.Uint32(p.Payload[8:]), p.Payload[13]
	// What the other end acknowledges did arrive, though the capture missed it, and will not be sent again.
	for back := d.connections[direction{to, from}]; back != nil && flags&ack != 0 && len(back.held) > 0 && int32(acked-back.held[0].seq) >= 0; {
		d.skipGap(back)
	}
	key := direction{from, to}
	if flags&syn != 0 {
		delete(d.connections, key)
	}
	if len(data) == 0 {
		return
	}
	c := d.connections[key]
	if c == nil || seq-c.next+maxWindow > 2*maxWindow {
		c = d.connect(key, seq)
	}
	for len(c.held) > 0 && (len(c.held) >= maxHeld || c.heldBytes > maxHeldBytes || d.now.Sub(c.held[0].at) > gapPatience && seq != c.next) {
		d.skipGap(c)
	}
	if c.heard = d.now; int32(seq-c.next) > 0 {
		i, _ := slices.BinarySearchFunc(c.held, seq, func(s segment, seq uint32) int { return int(int32(s.seq - seq)) })
		c.held, c.heldBytes = slices.Insert(c.held, i, segment{seq, d.now, bytes.Clone(data), d.padded}), c.heldBytes+len(data)
		return
	}
	d.deliver(c, segment{seq, d.now, data, d.padded})
	d.release(c, d.now)
}

func (d *decoder) connect(key direction, seq uint32) *connection {
	if len(d.connections) >= maxConnections { // those with media are the last to go
		worth := func(c *connection) time.Time {
			if c.messages.framing != nil {
				return c.heard.Add(time.Minute)
			}
			return c.heard
		}
		delete(d.connections, slices.MinFunc(slices.Collect(maps.Values(d.connections)), func(a, b *connection) int {
			if order := worth(a).Compare(worth(b)); order != 0 {
				return order
			}
			return a.order - b.order
		}).direction)
	}
	d.connections[key] = &connection{direction: key, order: d.packets, next: seq}
	return d.connections[key]
}

// deliver takes a segment that starts at or before the next byte.
func (d *decoder) deliver(c *connection, s segment) {
	fresh := after(s.data, int(min(c.next-s.seq, 2*maxWindow)))
	c.next += uint32(len(fresh))
	c.messages.add(fresh, func(message []byte) {
		d.datagram(Packet{Time: s.at, From: c.from, To: c.to, Data: message, Cut: s.cut})
	})
}

// release delivers the held segments that no gap is before, none of them earlier than a time.
func (d *decoder) release(c *connection, earliest time.Time) {
	for len(c.held) > 0 && int32(c.held[0].seq-c.next) <= 0 {
		s := c.held[0]
		if c.held, c.heldBytes = c.held[1:], c.heldBytes-len(s.data); s.at.Before(earliest) {
			s.at = earliest
		}
		d.deliver(c, s)
	}
}

// skipGap gives up the first gap, and the message that it broke.
func (d *decoder) skipGap(c *connection) {
	if c.messages.framing != nil {
		d.gaps++
	}
	c.next, c.messages.unread, c.messages.inStep = c.held[0].seq, nil, false
	d.release(c, d.now.Add(-time.Second)) // the most that a packet's time may go back
}

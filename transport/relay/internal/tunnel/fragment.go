package tunnel

import (
	"slices"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/mesh/repair"
)

const (
	maxMessage     = 1<<16 - 1
	fragmentHeader = 1 + 2 + 2 + 2
)

// fragments is the state of messages that do not fit a datagram.
type fragments struct {
	lastID uint16
	// partial holds the latest few by their number. No fragment comes twice, as no datagram does.
	partial [8]struct {
		id      uint16
		missing int
		message []byte
	}
}

// sendFragments cuts a message into equal parts, which the system can send as one.
func (p *Peer) sendFragments(message []byte) {
	room := p.mtu - Overhead - fragmentHeader
	parts := (len(message) + room - 1) / room
	p.lastID++
	offset := 0
	for part := range slices.Chunk(message, (len(message)+parts-1)/parts) {
		header := append(make([]byte, 0, fragmentHeader), fragmentType)
		p.compose(fragmentHeader+len(part), wire.U16(wire.U16(wire.U16(header, p.lastID), uint16(offset)), uint16(len(message))), part, repair.DSCP(message))
		offset += len(part)
	}
}

// reassemble returns the message that a fragment completes, or nil.
func (f *fragments) reassemble(fragment []byte) []byte {
	in := wire.NewReader(fragment[1:])
	id, offset, size, part := in.U16(), int(in.U16()), int(in.U16()), in.Rest()
	if len(part) == 0 || offset+len(part) > size {
		return nil
	}
	m := &f.partial[int(id)%len(f.partial)]
	if m.missing <= 0 || m.id != id || len(m.message) != size {
		m.id, m.missing, m.message = id, size, slices.Grow(m.message[:0], size)[:size]
	}
	if m.missing -= copy(m.message[offset:], part); m.missing != 0 {
		return nil
	}
	return m.message
}

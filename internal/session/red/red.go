// Package red reads RTP payloads that carry copies of earlier ones (RFC 2198). It does no I/O.
package red

import (
	"encoding/binary"
	"errors"
)

// Block is one payload among those of a packet.
type Block struct {
	PayloadType uint8
	// Age is how many ticks its timestamp is behind the packet's.
	Age     uint32
	Payload []byte
}

var errShort = errors.New("the RED payload is shorter than its headers say")

// Parse returns a payload's primary block, and appends the redundant ones to copies. All point into the payload.
func Parse(payload []byte, copies []Block) (primary Block, _ []Block, _ error) {
	const follows, headerSize = 0x80, 4
	end := 0 // of the redundant blocks' headers
	for end < len(payload) && payload[end]&follows != 0 {
		end += headerSize
	}
	if end >= len(payload) {
		return Block{}, nil, errShort
	}
	data := payload[end+1:]
	for at := 0; at < end; at += headerSize {
		header := binary.BigEndian.Uint32(payload[at:])
		size := int(header & (1<<10 - 1))
		if size > len(data) {
			return Block{}, nil, errShort
		}
		copies, data = append(copies, Block{payload[at] &^ follows, header >> 10 & (1<<14 - 1), data[:size:size]}), data[size:]
	}
	return Block{PayloadType: payload[end], Payload: data}, copies, nil
}

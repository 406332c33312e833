// Package sap announces sessions on well-known groups, and listens for them (RFC 2974).
package sap

import (
	"bytes"
	"compress/zlib"
	"errors"
	"hash/crc32"
	"io"
	"net/netip"

	"github.com/avsync/avsync/internal/encoding/wire"
)

// Port is that of every announcement.
const Port = 9875

const (
	version1, ipv6, deletion, encrypted, compressed = 0x20, 0x10, 0x04, 0x02, 0x01

	sdpType = "application/sdp\x00"
	maxSDP  = 64 << 10
)

// Message announces a session, or its end.
type Message struct {
	Origin netip.Addr
	// Hash tells an origin's announcements apart.
	Hash  uint16
	Ended bool
	SDP   []byte
}

// NewMessage returns the announcement of a description.
func NewMessage(origin netip.Addr, sdp []byte) Message {
	return Message{Origin: origin, Hash: uint16(crc32.ChecksumIEEE(sdp)) | 1, SDP: sdp}
}

// Marshal returns the datagram.
func (m Message) Marshal() []byte {
	b := []byte{version1, 0, byte(m.Hash >> 8), byte(m.Hash)}
	if m.Origin.Is6() {
		b[0] |= ipv6
	}
	if m.Ended {
		b[0] |= deletion
	}
	return append(append(append(b, m.Origin.AsSlice()...), sdpType...), m.SDP...)
}

// Parse reads a datagram. Any signature is passed over. SDP may point into b.
func Parse(b []byte) (m Message, err error) {
	in := wire.NewReader(b)
	flags, signature := in.U8(), 4*int(in.U8())
	if m.Hash, m.Ended = in.U16(), flags&deletion != 0; flags&ipv6 != 0 {
		m.Origin = in.IPv6()
	} else {
		m.Origin = in.IPv4()
	}
	in.Bytes(signature)
	if m.SDP = in.Rest(); !in.OK() || flags&0xe0 != version1 || flags&encrypted != 0 {
		return m, errors.New("it is not a plain announcement of version 1")
	}
	if flags&compressed != 0 {
		plain, err := zlib.NewReader(bytes.NewReader(m.SDP))
		if err != nil {
			return m, err
		}
		if m.SDP, err = io.ReadAll(io.LimitReader(plain, maxSDP)); err != nil {
			return m, err
		}
	}
	m.SDP = bytes.TrimRight(bytes.TrimPrefix(m.SDP, []byte(sdpType)), "\x00")
	return m, nil
}

// Package wire reads and writes the big-endian fields of binary messages.
package wire

import (
	"encoding/binary"
	"net/netip"
)

// Reader takes fields off the front of a message. Past its end, it gives zeros
// and is no longer [Reader.OK].
type Reader struct {
	rest []byte
	bad  bool
}

// NewReader returns a reader of b.
func NewReader(b []byte) Reader { return Reader{rest: b} }

// OK reports whether every field so far was there.
func (r *Reader) OK() bool { return !r.bad }

// Len returns the number of bytes left.
func (r *Reader) Len() int { return len(r.rest) }

// Bytes returns the next n bytes, without copying them, or nil.
func (r *Reader) Bytes(n int) []byte {
	if n > len(r.rest) {
		r.rest, r.bad = nil, true
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Rest returns all that is left, without copying it.
func (r *Reader) Rest() []byte { return r.Bytes(len(r.rest)) }

var zeros [16]byte

func (r *Reader) fixed(n int) []byte {
	if b := r.Bytes(n); b != nil {
		return b
	}
	return zeros[:n]
}

// U8 reads a byte.
func (r *Reader) U8() uint8 { return r.fixed(1)[0] }

// U16 reads 2 bytes.
func (r *Reader) U16() uint16 { return binary.BigEndian.Uint16(r.fixed(2)) }

// U32 reads 4 bytes.
func (r *Reader) U32() uint32 { return binary.BigEndian.Uint32(r.fixed(4)) }

// U64 reads 8 bytes.
func (r *Reader) U64() uint64 { return binary.BigEndian.Uint64(r.fixed(8)) }

// IPv4 reads 4 bytes.
func (r *Reader) IPv4() netip.Addr { return netip.AddrFrom4([4]byte(r.fixed(4))) }

// IPv6 reads 16 bytes.
func (r *Reader) IPv6() netip.Addr { return netip.AddrFrom16([16]byte(r.fixed(16))) }

// Addr reads what [Addr] writes.
func (r *Reader) Addr() netip.Addr {
	switch r.U8() {
	case 0:
	case 4:
		return r.IPv4()
	case 16:
		return r.IPv6()
	default:
		r.bad = true
	}
	return netip.Addr{}
}

// AddrPort reads what [AddrPort] writes.
func (r *Reader) AddrPort() netip.AddrPort { return netip.AddrPortFrom(r.Addr(), r.U16()) }

// Bit returns 1 for true.
func Bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}

// U16 appends 2 bytes.
func U16(b []byte, v uint16) []byte { return binary.BigEndian.AppendUint16(b, v) }

// U32 appends 4 bytes.
func U32[T ~uint32](b []byte, v T) []byte { return binary.BigEndian.AppendUint32(b, uint32(v)) }

// U64 appends 8 bytes.
func U64[T ~uint64 | ~int64](b []byte, v T) []byte {
	return binary.BigEndian.AppendUint64(b, uint64(v))
}

// Addr appends the length of an address, which is 0, 4 or 16, and then the address.
func Addr(b []byte, a netip.Addr) []byte {
	long := a.As16()
	return append(append(b, byte(a.BitLen()/8)), long[16-a.BitLen()/8:]...)
}

// AddrPort appends an address and then its port.
func AddrPort(b []byte, a netip.AddrPort) []byte { return U16(Addr(b, a.Addr()), a.Port()) }

// Package fec makes and uses the XOR parity packets of SMPTE 2022-1 and RFC 6015,
// which repair a stream with no way back to its sender. It does no I/O.
package fec

import (
	"crypto/subtle"
	"encoding/binary"
	"slices"
)

// SMPTE 2022-1 sends the columns and the rows this many ports above the stream.
const (
	ColumnOffset = 2
	RowOffset    = 4
)

const (
	rtpHeader, fecHeader = 12, 16
	version2             = 0x80
	marker               = 0x80 // in the second byte
	extended             = 0x80 // the E bit, beside the payload type's parity
	rowFlag              = 0x40 // the D bit
	// payloadType is the one that SMPTE 2022-1 equipment expects.
	payloadType = 96
)

// sum is the XOR of some RTP packets, but for their sequence numbers and SSRC.
type sum struct {
	flags     byte // P, X and CC
	kind      byte // the marker and the payload type
	length    uint16
	timestamp uint32
	body      []byte // all that follows the fixed header
}

func (s *sum) add(packet []byte) {
	body := packet[rtpHeader:]
	s.flags ^= packet[0] &^ 0xc0
	s.kind ^= packet[1]
	s.length ^= uint16(len(body))
	s.timestamp ^= binary.BigEndian.Uint32(packet[4:])
	s.body = append(s.body, make([]byte, max(len(body)-len(s.body), 0))...)
	subtle.XORBytes(s.body, s.body, body)
}

func (s *sum) isZero() bool {
	return s.flags|s.kind == 0 && s.length == 0 && s.timestamp == 0 && !slices.ContainsFunc(s.body, func(b byte) bool { return b != 0 })
}

func appendHeader(b []byte, flags, kind byte, sequence uint16, timestamp, ssrc uint32) []byte {
	b = binary.BigEndian.AppendUint16(append(b, version2|flags, kind), sequence)
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, timestamp), ssrc)
}

func sequenceOf(packet []byte) uint16 { return binary.BigEndian.Uint16(packet[2:]) }

func isRTP(datagram []byte) bool { return len(datagram) >= rtpHeader && datagram[0]&0xc0 == version2 }

// Parity is one FEC packet.
type Parity struct {
	// SSRC is that of the FEC packets, and says nothing of the stream that they protect.
	SSRC uint32
	Row  bool

	// It covers count packets, from base on and step apart.
	base        uint16
	step, count uint8
	sum
}

// Parse reports whether a datagram has the form of an FEC packet. The result points into it.
// An RTP parser cannot be used, as the padding, extension and CSRC bits are parity.
func Parse(datagram []byte) (Parity, bool) {
	const firstDynamic = 96
	if len(datagram) < rtpHeader+fecHeader || !isRTP(datagram) || datagram[1]&^marker < firstDynamic {
		return Parity{}, false
	}
	h := datagram[rtpHeader:]
	p := Parity{
		SSRC: binary.BigEndian.Uint32(datagram[8:]), Row: h[12] == rowFlag,
		base: binary.BigEndian.Uint16(h), step: h[13], count: h[14],
		sum: sum{
			flags: datagram[0] &^ 0xc0, kind: datagram[1]&marker | h[4]&^extended,
			length: binary.BigEndian.Uint16(h[2:]), timestamp: binary.BigEndian.Uint32(h[8:]), body: h[fecHeader:],
		},
	}
	unused := h[5] | h[6] | h[7] | h[12]&^rowFlag | h[15] // the mask, N, the type, the index and the base's extension
	return p, h[4]&extended != 0 && unused == 0 && p.step > 0 && p.count > 0 && (!p.Row || p.step == 1)
}

func (p *Parity) marshal(sequence uint16, timestamp uint32) []byte {
	b := make([]byte, 0, rtpHeader+fecHeader+len(p.body))
	b = appendHeader(b, p.flags, p.kind&marker|payloadType, sequence, timestamp, p.SSRC)
	b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, p.base), p.length)
	b = binary.BigEndian.AppendUint32(append(b, extended|p.kind, 0, 0, 0), p.timestamp)
	var direction byte
	if p.Row {
		direction = rowFlag
	}
	return append(append(b, direction, p.step, p.count, 0), p.body...)
}

// member returns the sequence number of the i-th packet that p covers.
func (p *Parity) member(i uint8) uint16 { return p.base + uint16(i)*uint16(p.step) }

// Near reports whether p could protect a stream that has reached a sequence number.
func (p *Parity) Near(sequence uint16) bool {
	behind := int(int16(sequence - p.base))
	return behind > -window/4 && behind < window
}

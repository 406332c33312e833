package srtp

import (
	"encoding/binary"
	"slices"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// ReadHeader parses what SRTP leaves in the clear, for a packet that is not sound as plain RTP. It skips the header
// extension, whose contents may be encrypted (RFC 6904, RFC 9335), and leaves any padding in the payload.
func ReadHeader(datagram []byte) (p *rtp.Packet, ok bool) {
	const fixed, extension = 12, 0x10
	if len(datagram) < fixed {
		return nil, false
	}
	size := fixed + 4*int(datagram[0]&15)
	if datagram[0]&extension != 0 {
		if len(datagram) < size+4 {
			return nil, false
		}
		size += 4 + 4*int(binary.BigEndian.Uint16(datagram[size+2:]))
	}
	if len(datagram) < size {
		return nil, false
	}
	return &rtp.Packet{Payload: datagram[size:], Header: rtp.Header{
		Version: 2, Marker: datagram[1]&0x80 != 0, PayloadType: datagram[1] & 0x7f,
		SequenceNumber: binary.BigEndian.Uint16(datagram[2:]), Timestamp: binary.BigEndian.Uint32(datagram[4:]), SSRC: binary.BigEndian.Uint32(datagram[8:]),
	}}, true
}

// Detector tells that a stream is SRTP when nothing has said so. The zero value is ready.
type Detector struct {
	last    rtp.Header
	packets int // of the last payload type, in a row
	firsts  [window]byte
	sizes   [window]int
}

// window is how many packets are compared, and minNoise how many bytes it takes to tell noise.
const window, minNoise = 24, 64

// tagSizes are what authentication adds to a payload (RFC 3711, RFC 7714).
var tagSizes = []int{4, 10, 16}

// Add reports whether a packet, with those before it, shows the stream to be encrypted. The format is the one that it is said to have.
func (d *Detector) Add(f media.Format, p *rtp.Packet) bool {
	const cryptexShort, cryptexLong = 0xc0de, 0xc2de
	if p.Extension && (p.ExtensionProfile == cryptexShort || p.ExtensionProfile == cryptexLong) {
		return true
	}
	if len(p.Payload) == 0 {
		return false
	}
	if p.PayloadType != d.last.PayloadType {
		d.packets = 0
	}
	ticks := 0
	if d.packets > 0 && p.SequenceNumber == d.last.SequenceNumber+1 {
		ticks = int(int32(p.Timestamp - d.last.Timestamp))
	}
	d.firsts[d.packets%window], d.sizes[d.packets%window] = p.Payload[0], len(p.Payload)
	d.packets, d.last = d.packets+1, rtp.Header{PayloadType: p.PayloadType, SequenceNumber: p.SequenceNumber, Timestamp: p.Timestamp}
	// What is not noise may be wrongly described, but it is plain.
	return d.misfits(f, len(p.Payload), ticks) && (len(p.Payload) < minNoise || isNoise(p.Payload))
}

// misfits reports whether the last packet, of this size and this many ticks after the one before, is unlike the format.
func (d *Detector) misfits(f media.Format, size, ticks int) bool {
	// Samples may be any bytes, so they must be longer than their time by a tag. Packets mostly hold a multiple of 5 ms.
	tagged := func(sampleSize int) bool {
		unit := max(sampleSize*f.ClockRate/200, 1)
		return (ticks > 0 && slices.Contains(tagSizes, size-ticks*sampleSize) || d.packets == 1 && slices.Contains(tagSizes, size%unit)) && size >= minNoise
	}
	seen := min(d.packets, window)
	switch f.Codec {
	case "PCMU", "PCMA", "G722":
		return tagged(1)
	case media.L16:
		return ticks > 0 && tagged(2*f.Channels)
	case media.L24:
		return ticks > 0 && tagged(3*f.Channels)
	// These start with a header that takes few values, as ciphertext does not.
	case "OPUS":
		return seen >= 6 && seen <= 8 && distinct(d.firsts[:seen]) == seen || distinct(d.firsts[:seen]) >= window-3
	case "H264", "H265", "VP8", "VP9", "AV1", "MPEG4-GENERIC", "MPA", media.MP2T:
		return distinct(d.firsts[:seen]) >= window-3
	case "": // formats with no such header have frames of a fixed size
		return distinct(d.firsts[:seen]) >= window-3 && distinct(d.sizes[:seen]) > 4
	}
	return false
}

// distinct counts values that differ in their lowest byte.
func distinct[T byte | int](values []T) (n int) {
	var seen [256]bool
	for _, v := range values {
		if !seen[byte(v)] {
			seen[byte(v)], n = true, n+1
		}
	}
	return n
}

// isNoise reports whether bytes are spread evenly, and each says nothing of the next. It is
// a chi-squared test on the top two bits of neighbours, which random bytes seldom fail.
func isNoise(b []byte) bool {
	const cells, limit = 16, 45
	var counts [cells]float64
	for i := 1; i < len(b); i++ {
		counts[b[i-1]>>6<<2|b[i]>>6]++
	}
	expected, sum := float64(len(b)-1)/cells, 0.0
	for _, n := range counts {
		sum += (n - expected) * (n - expected) / expected
	}
	return sum < limit
}

// Package offer is how avsync-send tells receivers what repairs it gives: an RTCP APP packet after each sender report.
//
// The SDP file cannot say it. ffmpeg takes a section's last a=rtpmap for its codec, even one for
// rtx, a section of repairs is one more stream for players to wait for, and HOST:PORT has no SDP at all.
package offer

import (
	"encoding/binary"
	"math"

	"github.com/pion/rtcp"
)

const (
	name = "AVSR"
	size = 12 // with two bytes to spare
)

// AudioFECOffset puts the sound's FEC above the picture's, as the standard's place for it is the picture's own port.
const AudioFECOffset = 8

// Offer describes the repairs of one stream.
type Offer struct {
	// RepairSSRC and PayloadType are those of its retransmissions. PayloadType is 0 if there are none.
	RepairSSRC  uint32
	PayloadType uint8
	// FECOffset is how many ports above the stream its FEC columns go, with the rows two higher. It is 0 if there are none.
	FECOffset uint8
	// Audience is how many receivers the sender hears. They may not hear each other.
	Audience uint16
	// First is the stream's first sequence number, as no gap shows that its first packets were lost.
	First uint16
}

// Append adds the offer to the compound RTCP packet of the stream with the given SSRC.
func (o Offer) Append(report []byte, ssrc uint32) []byte {
	data := append(binary.BigEndian.AppendUint32(nil, o.RepairSSRC), o.PayloadType, o.FECOffset)
	data = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(data, o.Audience), o.First)
	// Only a name or data of the wrong size can make this fail.
	packet, _ := rtcp.ApplicationDefined{SSRC: ssrc, Name: name, Data: append(data, 0, 0)}.Marshal()
	return append(report, packet...)
}

// Parse reports whether a packet is an offer. Later versions may add to its end.
func Parse(p *rtcp.ApplicationDefined) (Offer, bool) {
	if p.Name != name || p.SubType != 0 || len(p.Data) < size {
		return Offer{}, false
	}
	return Offer{
		RepairSSRC: binary.BigEndian.Uint32(p.Data), PayloadType: p.Data[4], FECOffset: p.Data[5],
		Audience: binary.BigEndian.Uint16(p.Data[6:]), First: binary.BigEndian.Uint16(p.Data[8:]),
	}, true
}

// GroupOffset returns how many ports from a multicast stream its retransmissions go. They are a session
// of their own (RFC 4588, 5.3), far enough away not to meet the next programme on the same group.
func GroupOffset(port uint16) int {
	const offset = 1010
	if port > math.MaxUint16-offset {
		return -offset
	}
	return offset
}

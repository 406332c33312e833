package transport

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/pion/rtcp"
)

// Control is what an RTCP datagram says about the other participants. It does
// not point into the datagram.
type Control struct {
	SenderReports []*rtcp.SenderReport
	Names         []Name
	// Byes are the SSRCs that have left.
	Byes []uint32
	// NACKs are requests for lost packets (RFC 4585).
	NACKs []*rtcp.TransportLayerNack
	// Applications are the APP packets.
	Applications []*rtcp.ApplicationDefined
}

// Name ties a stream to its sender. Streams with one CNAME share a clock.
type Name struct {
	SSRC uint32
	// CNAME is text from the network, and may hold any bytes.
	CNAME string
}

// compound is a parsed RTCP datagram.
type compound struct {
	Control
	// reports has the reception reports of senders and receivers alike.
	reports []rtcp.ReceiverReport
}

// parseCompound takes packets in any order, since real senders leave out parts
// that RFC 3550 requires. It passes over feedback, APP packets and unknown types
// that it cannot read, so that a vendor's extension cannot cost us the sender report beside it.
func parseCompound(datagram []byte) (compound, error) {
	var c compound
	for {
		var header rtcp.Header
		if err := header.Unmarshal(datagram); err != nil {
			return compound{}, err
		}
		size := (int(header.Length) + 1) * 4
		if size > len(datagram) {
			return compound{}, fmt.Errorf("a packet of %d bytes is cut short at %d", size, len(datagram))
		}
		packet := datagram[:size]
		if header.Padding {
			padding := int(packet[size-1])
			if padding > size-4 {
				return compound{}, errors.New("the padding is longer than the packet")
			}
			packet = packet[:size-padding&^3]
		}
		if err := c.add(header, packet); err != nil {
			return compound{}, err
		}
		if datagram = datagram[size:]; len(datagram) == 0 {
			return c, nil
		}
	}
}

func (c *compound) add(header rtcp.Header, packet []byte) error {
	switch header.Type {
	case rtcp.TypeSenderReport:
		var sr rtcp.SenderReport
		if err := sr.Unmarshal(packet); err != nil {
			return err
		}
		sr.ProfileExtensions = nil // it points into the datagram
		c.SenderReports = append(c.SenderReports, &sr)
		c.reports = append(c.reports, rtcp.ReceiverReport{SSRC: sr.SSRC, Reports: sr.Reports})
	case rtcp.TypeReceiverReport:
		var rr rtcp.ReceiverReport
		if err := rr.Unmarshal(packet); err != nil {
			return err
		}
		c.reports = append(c.reports, rr)
	case rtcp.TypeSourceDescription:
		var sdes rtcp.SourceDescription
		if err := sdes.Unmarshal(packet); err != nil {
			return err
		}
		for _, chunk := range sdes.Chunks {
			for _, item := range chunk.Items {
				if item.Type == rtcp.SDESCNAME {
					c.Names = append(c.Names, Name{chunk.Source, item.Text})
				}
			}
		}
	case rtcp.TypeGoodbye:
		var bye rtcp.Goodbye
		if err := bye.Unmarshal(packet); err != nil {
			return err
		}
		c.Byes = append(c.Byes, bye.Sources...)
	case rtcp.TypeTransportSpecificFeedback:
		if nack := new(rtcp.TransportLayerNack); header.Count == rtcp.FormatTLN && nack.Unmarshal(packet) == nil {
			c.NACKs = append(c.NACKs, nack)
		}
	case rtcp.TypeApplicationDefined:
		if app := new(rtcp.ApplicationDefined); app.Unmarshal(bytes.Clone(packet)) == nil {
			c.Applications = append(c.Applications, app)
		}
	}
	return nil
}

package capture

import (
	"cmp"
	"io"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// Writer writes datagrams as pcapng. A socket gives no IP or UDP header, so those are made from the addresses.
type Writer struct {
	file    *pcapgo.NgWriter
	buf     gopacket.SerializeBuffer
	flushed time.Time
}

// NewWriter starts a file.
func NewWriter(w io.Writer) (*Writer, error) {
	file, err := pcapgo.NewNgWriterInterface(w, pcapgo.NgInterface{LinkType: layers.LinkTypeRaw, TimestampResolution: 9},
		pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "avsync"}})
	return &Writer{file: file, buf: gopacket.NewSerializeBuffer()}, err
}

// Write adds a UDP datagram. The file is brought up to date about once a second.
func (w *Writer) Write(p Packet) error {
	from, to := p.From.Addr().Unmap(), p.To.Addr().Unmap()
	if from.Is4() && !to.Is4() { // a socket that listens on both families
		to = netip.IPv4Unspecified()
	}
	var network interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: 1, Protocol: layers.IPProtocolUDP, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
	if !from.Is4() {
		source, destination := from.As16(), to.As16()
		network = &layers.IPv6{Version: 6, HopLimit: 1, NextHeader: layers.IPProtocolUDP, SrcIP: source[:], DstIP: destination[:]}
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(p.From.Port()), DstPort: layers.UDPPort(p.To.Port())}
	err := cmp.Or(udp.SetNetworkLayerForChecksum(network),
		gopacket.SerializeLayers(w.buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, network, udp, gopacket.Payload(p.Data)))
	if size := len(w.buf.Bytes()); err == nil {
		err = w.file.WritePacket(gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: size, Length: size}, w.buf.Bytes())
	}
	if err == nil && p.Time.Sub(w.flushed) > time.Second {
		w.flushed, err = p.Time, w.Flush()
	}
	return err
}

// Flush writes what is held.
func (w *Writer) Flush() error { return w.file.Flush() }

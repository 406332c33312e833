package capture

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/mpegts"
	"github.com/avsync/avsync/internal/session/fec"
	"github.com/avsync/avsync/internal/session/sap"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

const (
	// maxFlows bounds those that are RTP, and apart from them those that may yet be.
	maxFlows = 4096
	// maxLooks bounds the bytes that are held to recognise formats.
	maxLooks = 64 << 20
)

// Contents is the RTP in a capture.
type Contents struct {
	// Flows are in the order that they started.
	Flows []*Flow
	// Sessions has one for each address that they go to.
	Sessions []sdpfile.Stream

	byAddr map[netip.AddrPort]int
	bySSRC map[source]int
}

type source struct {
	to   netip.AddrPort
	ssrc uint32
}

type survey struct {
	flows, maybe map[source]*Flow
	held         int
	described    []sdpfile.Stream
	seen         map[string]bool // descriptions
}

// Survey reads the whole capture to find its streams. Their formats come from the
// given descriptions, or else from those in the capture, or else from what the packets look like.
func (f *File) Survey(ctx context.Context, given []sdpfile.Stream) (*Contents, error) {
	s := survey{flows: map[source]*Flow{}, maybe: map[source]*Flow{}, seen: map[string]bool{}}
	n := 0
	for p := range f.Packets() {
		if n++; ctx.Err() != nil {
			return nil, ctx.Err()
		}
		switch {
		case p.TCP:
			s.describe(p)
		case transport.Classify(p.Data) == transport.RTP || mpegts.Is(p.Data):
			if !s.add(p, n) {
				f.note(fmt.Sprintf("only the first %d streams are read", maxFlows))
			}
		default:
			s.describe(p)
		}
	}
	if len(s.flows) == 0 {
		return nil, errors.New(strings.Join(append([]string{fmt.Sprintf("there is no RTP over UDP among its %d packets of UDP and TCP", n)}, f.Notes...), "; "))
	}
	c := &Contents{byAddr: map[netip.AddrPort]int{}, bySSRC: map[source]int{}}
	c.Flows = slices.SortedFunc(maps.Values(s.flows), func(a, b *Flow) int { return a.order - b.order })
	for _, flow := range c.Flows {
		c.add(flow, slices.Concat(matching(given, flow, true), matching(s.described, flow, false)))
	}
	return c, nil
}

// add reports false if there is no room for the packet's flow.
func (s *survey) add(p Packet, n int) bool {
	var packet rtp.Packet
	header := p.Data
	_, parity := fec.Parse(p.Data)
	if parity { // its padding, extension and CSRC bits are not its own
		header = append([]byte{0x80}, p.Data[1:12]...)
	}
	if mpegts.Is(p.Data) { // it has no RTP header, and needs no numbers to prove itself
		packet.PayloadType = 33
	} else if size, err := packet.Header.Unmarshal(header); err != nil {
		return true
	} else if packet.Unmarshal(p.Data) != nil { // encryption hides the length of any padding
		packet.Payload = p.Data[size:]
	}
	key := source{p.To, packet.SSRC}
	flow := cmp.Or(s.flows[key], s.maybe[key])
	if flow == nil {
		if len(s.maybe) == maxFlows {
			clear(s.maybe)
		}
		flow = &Flow{From: p.From, To: p.To, SSRC: packet.SSRC, types: map[uint8]*kind{}, order: n}
		s.maybe[key] = flow
	}
	if packet.Version == 0 {
		packet.SequenceNumber = uint16(flow.Packets)
	}
	if parity {
		flow.parity++
	}
	before := flow.held()
	flow.add(p.Time, &packet, s.held < maxLooks || before > 0)
	if s.held += flow.held() - before; flow.inOrder >= proof && s.flows[key] == nil {
		if len(s.flows) == maxFlows {
			return false
		}
		delete(s.maybe, key)
		s.flows[key] = flow
	}
	return true
}

func (f *Flow) held() (size int) {
	for _, k := range f.types {
		for _, p := range k.recent {
			size += len(p.Payload)
		}
	}
	return size
}

// describe takes any SDP in a message of SAP, SIP or RTSP.
func (s *survey) describe(p Packet) {
	text := p.Data
	if a, err := sap.Parse(text); p.To.Port() == sap.Port && err == nil {
		text = a.SDP
	}
	start := bytes.Index(text, []byte("v=0"))
	if start < 0 || !bytes.Contains(text[start:], []byte("\nm=")) || len(s.described) >= maxFlows || s.seen[string(text[start:])] {
		return
	}
	if session, err := sdpfile.Parse(text[start:]); err == nil {
		s.seen[string(text[start:])], s.described = true, append(s.described, session.Streams...)
	}
}

// matching returns the descriptions that may be of a flow, the likeliest first. In a call each
// side describes its own address, which NAT may have changed, and RTSP names no port.
func matching(all []sdpfile.Stream, flow *Flow, anyAddress bool) (found []sdpfile.Stream) {
	for _, fits := range []func(netip.AddrPort) bool{
		func(a netip.AddrPort) bool { return a == flow.To },
		func(a netip.AddrPort) bool { return a == flow.From },
		func(a netip.AddrPort) bool { return !a.Addr().IsMulticast() && a.Port() == flow.To.Port() },
		func(a netip.AddrPort) bool { return anyAddress || a.Port() == 0 },
	} {
		for _, s := range all {
			if fits(s.Addr) && len(found) < 16 {
				found = append(found, s)
			}
		}
	}
	return found
}

func (c *Contents) add(flow *Flow, descriptions []sdpfile.Stream) {
	i, ok := c.byAddr[flow.To]
	if !ok {
		session := sdpfile.NewStream(flow.To)
		if j := slices.IndexFunc(descriptions, func(d sdpfile.Stream) bool { return d.Addr == flow.To }); j >= 0 {
			session.Redundancy, session.MediaClock = descriptions[j].Redundancy, descriptions[j].MediaClock
		}
		i, c.Sessions = len(c.Sessions), append(c.Sessions, session)
		c.byAddr[flow.To] = i
	}
	c.bySSRC[source{netip.AddrPortFrom(flow.To.Addr(), 0), flow.SSRC}] = i
	session := &c.Sessions[i]
	for _, d := range descriptions {
		if d.Encrypted { // a call may offer a key and then do without
			session.AddKeys(d.Keys...)
		}
	}
	for rank, payloadType := range flow.commonest() {
		format := flow.guess(payloadType)
		for _, d := range slices.Backward(descriptions) {
			if f, ok := d.Format(payloadType); ok && f.Codec != "" && format.Codec != media.FEC {
				format = f
			}
		}
		if _, ok := session.Format(payloadType); !ok {
			session.Formats = append(session.Formats, format)
		}
		if rank == 0 {
			flow.Format, session.Kind = format, cmp.Or[media.Kind](session.Kind, format.Kind)
		}
	}
	// What is inside RED is in no packet's header, and retransmissions may be too few to make a flow.
	for _, d := range descriptions {
		if _, ok := d.Format(flow.Format.PayloadType); !ok {
			continue
		}
		for _, f := range d.Formats {
			if _, ok := session.Format(f.PayloadType); !ok && (f.Codec == media.RTX || flow.Format.Codec == media.RED) {
				session.Formats = append(session.Formats, f)
			}
		}
	}
}

// Session returns the index of the session that a packet is for.
func (c *Contents) Session(p Packet) (int, bool) {
	if p.TCP {
		return 0, false
	}
	if i, ok := c.byAddr[p.To]; ok || transport.Classify(p.Data) != transport.RTCP || len(p.Data) < 8 {
		return i, ok
	}
	if i, ok := c.bySSRC[source{netip.AddrPortFrom(p.To.Addr(), 0), binary.BigEndian.Uint32(p.Data[4:])}]; ok {
		return i, true
	}
	i, ok := c.byAddr[netip.AddrPortFrom(p.To.Addr(), p.To.Port()-1)]
	return i, ok
}

package capture

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/mpegts"
	"github.com/avsync/avsync/internal/session/fec"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/internal/session/srtp"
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
	// Sessions has one for each address that they go to, and another for each later call that describes it anew.
	Sessions []sdpfile.Stream
	// Cut says of each session that too little of its packets was captured to play them.
	Cut []bool

	// These list flows in the order that they started. The keys of bySSRC have no port, as RTCP may use another.
	byAddr           map[netip.AddrPort][]*Flow
	bySource, bySSRC map[source][]*Flow
}

type source struct {
	to   netip.AddrPort
	ssrc uint32
}

type survey struct {
	flows, maybe map[source]*Flow
	held         int
	all          []*Flow // with those that a later call has ended
	described    []description
	latest       map[netip.AddrPort]string // the last SDP that named each address
	handshakes   map[netip.AddrPort]bool   // where DTLS was sent
}

// Survey reads the whole capture to find its streams. Their formats come from the
// given descriptions, or else from those in the capture, or else from what the packets look like.
func (f *File) Survey(ctx context.Context, given []sdpfile.Stream) (*Contents, error) {
	s := survey{flows: map[source]*Flow{}, maybe: map[source]*Flow{}, latest: map[netip.AddrPort]string{}, handshakes: map[netip.AddrPort]bool{}}
	n := 0
	for p := range f.Packets() {
		if n++; ctx.Err() != nil {
			return nil, ctx.Err()
		}
		switch {
		case p.TCP:
			s.describe(p)
		case transport.Classify(p.Data) == transport.RTP || mpegts.Is(p.Data):
			if !s.add(p) {
				f.note(fmt.Sprintf("only the first %d streams are read", maxFlows))
			}
		case isDTLS(p.Data):
			if len(s.handshakes) < maxFlows {
				s.handshakes[p.To] = true
			}
		default:
			s.describe(p)
		}
	}
	if len(s.all) == 0 {
		return nil, errors.New(strings.Join(append([]string{fmt.Sprintf("there is no RTP among its %d packets of UDP and TCP", n)}, f.Notes...), "; "))
	}
	c := &Contents{byAddr: map[netip.AddrPort][]*Flow{}, bySource: map[source][]*Flow{}, bySSRC: map[source][]*Flow{}}
	c.Flows = slices.SortedFunc(slices.Values(s.all), func(a, b *Flow) int { return a.order - b.order })
	var files []description
	for _, d := range given {
		files = append(files, description{Stream: d})
	}
	for _, flow := range c.Flows {
		// Some senders' plain extensions do not parse either, so those count only where nothing is recognised.
		unknown := flow.guess(flow.commonest()[0]).Codec == ""
		flow.encrypted = flow.encrypted || unknown && (s.handshakes[flow.To] || flow.garbled > 1 && flow.garbled < flow.Packets)
		c.add(flow, slices.Concat(matching(files, flow, true), matching(s.described, flow, false)))
	}
	return c, nil
}

// add reports false if there is no room for the packet's flow.
func (s *survey) add(p Packet) bool {
	var packet rtp.Packet
	header, garbled := p.Data, false
	_, parity := fec.Parse(p.Data)
	if parity { // its padding, extension and CSRC bits are not its own
		header = append([]byte{0x80}, p.Data[1:]...)
	}
	if mpegts.Is(p.Data) { // it has no RTP header, and needs no numbers to prove itself
		packet.PayloadType = 33
	} else if garbled = packet.Unmarshal(header) != nil; garbled { // encryption hides the lengths of padding and extensions
		bare, ok := srtp.ReadHeader(header)
		if !ok {
			return true
		}
		packet = *bare
	}
	key := source{p.To, packet.SSRC}
	flow := cmp.Or(s.flows[key], s.maybe[key])
	if flow == nil {
		if len(s.maybe) == maxFlows {
			clear(s.maybe)
		}
		flow = &Flow{From: p.From, To: p.To, SSRC: packet.SSRC, types: map[uint8]*kind{}, order: p.number}
		s.maybe[key] = flow
	}
	if packet.Version == 0 {
		packet.SequenceNumber = uint16(flow.Packets)
	}
	if parity {
		flow.parity++
	}
	before := flow.held()
	flow.add(p.Time, &packet, !p.Cut && (s.held < maxLooks || before > 0))
	switch {
	case p.Cut:
		flow.cut++
	case garbled:
		flow.garbled++
	case !parity:
		flow.watch(&packet)
	}
	if s.held += flow.held() - before; flow.inOrder >= proof && s.flows[key] == nil {
		if len(s.all) == maxFlows {
			return false
		}
		delete(s.maybe, key)
		s.flows[key], s.all = flow, append(s.all, flow)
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

// add puts a flow in the latest session at its address, or in a new one if it is of another call.
func (c *Contents) add(flow *Flow, descriptions []description) {
	var formats, described []media.Format
	for _, payloadType := range flow.commonest() {
		format := flow.guess(payloadType)
		for _, d := range descriptions {
			if f, ok := d.Format(payloadType); ok && f.Codec != "" && format.Codec != media.FEC {
				format, described = f, append(described, f)
				break
			}
		}
		formats = append(formats, format)
	}
	call := sdpfile.NewStream(flow.To)
	if j := slices.IndexFunc(descriptions, func(d description) bool { return d.Addr == flow.To }); j >= 0 {
		call.Redundancy, call.MediaClock = descriptions[j].Redundancy, descriptions[j].MediaClock
	}
	// What is described as plain, and is not recognised, may just have no header.
	if call.Encrypted = encryption(descriptions) || flow.encrypted && (len(described) == 0 || flow.guess(formats[0].PayloadType).Codec != ""); call.Encrypted {
		for _, d := range descriptions {
			call.AddKeys(d.Keys...)
		}
	}
	earlier := c.byAddr[flow.To]
	if flow.session = len(c.Sessions); len(earlier) > 0 {
		i := earlier[len(earlier)-1].session
		last := &c.Sessions[i]
		rekeyed := len(call.Keys) > 0 && !slices.Contains(last.Keys, call.Keys[0])
		// With nothing described, a stream too short to show its encryption is taken to be as its neighbours are.
		alike := last.Encrypted == call.Encrypted || len(descriptions) == 0 && formats[0].Codec == "" && (last.Encrypted || last.Formats[0].Codec == "")
		if alike && !rekeyed && !slices.ContainsFunc(described, func(f media.Format) bool { return contradicts(last, f) }) {
			flow.session, last.Encrypted = i, last.Encrypted || call.Encrypted
		}
	}
	if flow.session == len(c.Sessions) {
		c.Sessions, c.Cut = append(c.Sessions, call), append(c.Cut, false)
	}
	exact, anyPort := source{flow.To, flow.SSRC}, source{netip.AddrPortFrom(flow.To.Addr(), 0), flow.SSRC}
	c.byAddr[flow.To], c.bySource[exact], c.bySSRC[anyPort] = append(earlier, flow), append(c.bySource[exact], flow), append(c.bySSRC[anyPort], flow)
	c.Cut[flow.session] = c.Cut[flow.session] || flow.cut > 0

	session := &c.Sessions[flow.session]
	flow.Format, session.Kind = formats[0], cmp.Or[media.Kind](session.Kind, formats[0].Kind)
	for _, format := range formats {
		if _, ok := session.Format(format.PayloadType); !ok {
			session.Formats = append(session.Formats, format)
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
	flows := c.byAddr[p.To]
	switch protocol := transport.Classify(p.Data); {
	case protocol == transport.RTP:
		if own := c.bySource[source{p.To, binary.BigEndian.Uint32(p.Data[8:])}]; own != nil {
			flows = own
		}
	case protocol == transport.RTCP && len(p.Data) >= 8:
		ssrc := binary.BigEndian.Uint32(p.Data[4:])
		for _, flows = range [][]*Flow{
			c.bySource[source{p.To, ssrc}], flows,
			c.bySSRC[source{netip.AddrPortFrom(p.To.Addr(), 0), ssrc}], c.byAddr[netip.AddrPortFrom(p.To.Addr(), p.To.Port()-1)],
		} {
			if flows != nil {
				break
			}
		}
	}
	if flows == nil {
		return 0, false
	}
	started, _ := slices.BinarySearchFunc(flows, p.number+1, func(f *Flow, number int) int { return f.order - number })
	return flows[max(started-1, 0)].session, true
}

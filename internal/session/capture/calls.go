package capture

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/sap"
	"github.com/avsync/avsync/internal/session/sdpfile"
)

// description is a media section, and the number of the packet that it came in.
type description struct {
	sdpfile.Stream
	number int
}

// describe takes any SDP in a message of SAP, SIP or RTSP.
func (s *survey) describe(p Packet) {
	text := p.Data
	if a, err := sap.Parse(text); p.To.Port() == sap.Port && err == nil {
		text = a.SDP
	}
	start := bytes.Index(text, []byte("v=0"))
	if start < 0 || !bytes.Contains(text[start:], []byte("\nm=")) || len(s.described) >= maxFlows {
		return
	}
	session, err := sdpfile.Parse(text[start:])
	sdp := string(text[start:])
	if err != nil || !slices.ContainsFunc(session.Streams, func(d sdpfile.Stream) bool { return s.latest[d.Addr] != sdp }) {
		return
	}
	for _, d := range session.Streams {
		// A later call may reuse even the SSRC.
		for key, flow := range s.flows {
			if flow.To == d.Addr && s.redefines(d, flow) {
				delete(s.flows, key)
			}
		}
	}
	for _, d := range session.Streams {
		s.latest[d.Addr], s.described = sdp, append(s.described, description{d, p.number})
	}
}

// redefines reports whether d gives a new meaning to a payload type that a flow has used.
func (s *survey) redefines(d sdpfile.Stream, flow *Flow) bool {
	for _, old := range slices.Backward(s.described) {
		if old.Addr == d.Addr {
			return slices.ContainsFunc(old.Formats, func(f media.Format) bool { return flow.types[f.PayloadType] != nil && contradicts(&d, f) })
		}
	}
	return false
}

// contradicts reports whether a stream has another format under f's payload type.
func contradicts(s *sdpfile.Stream, f media.Format) bool {
	o, ok := s.Format(f.PayloadType)
	return ok && o.Codec != "" && f.Codec != "" && (o.Codec != f.Codec || o.ClockRate != f.ClockRate || o.Channels != f.Channels)
}

// matching returns the descriptions that may be of a flow, the likeliest first. In a call each
// side describes its own address, which NAT may have changed, and RTSP names no port.
// Calls reuse addresses, so of those that fit as well, the last before the flow comes first, and those after it last.
func matching(all []description, flow *Flow, anyAddress bool) (found []description) {
	distance := func(d description) int {
		if d.number > flow.order {
			return d.number
		}
		return flow.order - d.number
	}
	for _, fits := range []func(netip.AddrPort) bool{
		func(a netip.AddrPort) bool { return a == flow.To },
		func(a netip.AddrPort) bool { return a == flow.From },
		func(a netip.AddrPort) bool { return !a.Addr().IsMulticast() && a.Port() == flow.To.Port() },
		func(a netip.AddrPort) bool { return anyAddress || a.Port() == 0 },
	} {
		var fitting []description
		for _, d := range all {
			if fits(d.Addr) {
				fitting = append(fitting, d)
			}
		}
		slices.SortStableFunc(fitting, func(a, b description) int { return cmp.Compare(distance(a), distance(b)) })
		found = append(found, fitting[:min(len(fitting), 8)]...)
	}
	return found
}

// encryption reports whether the flow's own call is described as SRTP: by the likeliest message for any of its addresses.
func encryption(descriptions []description) bool {
	likeliest := map[netip.AddrPort]int{}
	for _, d := range descriptions {
		if _, ok := likeliest[d.Addr]; !ok {
			likeliest[d.Addr] = d.number
		}
		if d.Encrypted && d.number == likeliest[d.Addr] {
			return true
		}
	}
	return false
}

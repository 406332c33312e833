package rtc

import (
	"context"
	"net/http"
	"net/netip"
	"slices"

	"github.com/pion/ice/v2"
	"github.com/pion/sdp/v3"
	"github.com/pion/webrtc/v3"
)

// attribute returns the first value that a description has for a key, in a section or else for the session.
func attribute(d *sdp.SessionDescription, key string) string {
	for _, section := range d.MediaDescriptions {
		if value, ok := section.Attribute(key); ok {
			return value
		}
	}
	value, _ := d.Attribute(key)
	return value
}

func drop(section *sdp.MediaDescription, keys ...string) {
	section.Attributes = slices.DeleteFunc(section.Attributes, func(a sdp.Attribute) bool { return slices.Contains(keys, a.Key) })
}

// answer applies an offer, and returns the answer for the client that made the request.
func (r Reach) answer(ctx context.Context, pc *webrtc.PeerConnection, offer *sdp.SessionDescription, req *http.Request) ([]byte, error) {
	setup := attribute(offer, "setup")
	for _, section := range offer.MediaDescriptions {
		// A group gets one picture, so simulcast is declined, and the peer sends its first layer alone (RFC 8853, 5.3.2).
		if drop(section, "simulcast", "rid", "setup"); setup != "" {
			section.WithValueAttribute("setup", setup) // pion looks for it only here
		}
	}
	text, err := offer.Marshal()
	if err != nil {
		return nil, err
	}
	if err := pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeOffer, SDP: string(text)}); err != nil {
		return nil, err
	}
	d, err := pc.CreateAnswer(nil)
	if err != nil {
		return nil, err
	}
	if d.SDP, err = describe(ctx, pc, d); err != nil {
		return nil, err
	}
	var answer sdp.SessionDescription
	if err := answer.UnmarshalString(d.SDP); err != nil {
		return nil, err
	}
	answer.WithValueAttribute("ice-options", "trickle")
	for _, section := range answer.MediaDescriptions {
		if _, ok := section.Attribute("setup"); ok && setup == "active" { // pion takes the right role, and names the wrong one
			drop(section, "setup")
			section.WithValueAttribute("setup", "passive")
		}
		if own := addressesOf(section); len(own) > 0 {
			drop(section, "candidate", "end-of-candidates")
			section.Attributes = append(section.Attributes, r.candidates(own, req)...)
			section.WithPropertyAttribute("end-of-candidates")
		}
	}
	return answer.Marshal()
}

// addressesOf returns the addresses of a section's candidates for RTP.
func addressesOf(section *sdp.MediaDescription) (addresses []netip.AddrPort) {
	for _, a := range section.Attributes {
		if !a.IsICECandidate() {
			continue
		}
		if c, err := ice.UnmarshalCandidate(a.Value); err == nil && c.Component() == ice.ComponentRTP {
			if addr, err := netip.ParseAddr(c.Address()); err == nil {
				addresses = append(addresses, netip.AddrPortFrom(addr, uint16(c.Port())))
			}
		}
	}
	return addresses
}

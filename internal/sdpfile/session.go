// Package sdpfile reads and writes the SDP files that describe what is sent where.
package sdpfile

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/netip"
	"strings"

	"github.com/avsync/avsync/internal/media"
)

// Session is a session description.
type Session struct {
	Title   string
	Origin  netip.Addr // written, but not read
	Streams []Stream
}

// Stream is one media section.
type Stream struct {
	Kind media.Kind
	// Addr is where RTP goes. Its address is not valid, or its port is 0, if the file names none.
	Addr netip.AddrPort
	// RTCP is where RTCP goes; it equals Addr when the two share a port.
	RTCP    netip.AddrPort
	TTL     int // written, but not read
	Sources []netip.Addr
	Formats []media.Format
}

// NewStream returns a stream with RTCP on the port above addr.
func NewStream(addr netip.AddrPort) Stream {
	return Stream{Addr: addr, RTCP: netip.AddrPortFrom(addr.Addr(), addr.Port()+1)}
}

// Pair returns the two streams that an address stands for: audio on its port,
// and video two above.
func Pair(addr netip.AddrPort) (audio, video Stream, err error) {
	if addr.Port() > 65532 {
		return audio, video, fmt.Errorf("port %d leaves no room for the three above it", addr.Port())
	}
	return NewStream(addr), NewStream(netip.AddrPortFrom(addr.Addr(), addr.Port()+2)), nil
}

// Marshal writes streams that have one format each, and RTCP on the port above.
func Marshal(s Session) []byte {
	var b []byte
	line := func(format string, args ...any) { b = fmt.Appendf(b, format+"\r\n", args...) }
	line("v=0")
	line("o=- 0 0 IN %s", address(s.Origin))
	line("s=%s", cmp.Or(strings.Join(strings.Fields(s.Title), " "), "-"))
	line("t=0 0")
	for _, stream := range s.Streams {
		f, ip := stream.Formats[0], stream.Addr.Addr()
		line("m=%s %d RTP/AVP %d", f.Kind, stream.Addr.Port(), f.PayloadType)
		if ip.Is4() && ip.IsMulticast() {
			line("c=IN %s/%d", address(ip), stream.TTL)
		} else {
			line("c=IN %s", address(ip))
		}
		switch {
		case f.Codec == media.Opus: // always named as stereo (RFC 7587)
			line("a=rtpmap:%d opus/48000/2", f.PayloadType)
			line("a=fmtp:%d sprop-stereo=%d", f.PayloadType, f.Channels-1)
		case f.Kind == media.Audio:
			line("a=rtpmap:%d %s/%d/%d", f.PayloadType, f.Codec, f.ClockRate, f.Channels)
		default:
			line("a=rtpmap:%d %s/%d", f.PayloadType, f.Codec, f.ClockRate)
		}
		if f.Codec == media.H264 {
			sets := ""
			if encode := base64.StdEncoding.EncodeToString; len(f.SPS) >= 4 {
				sets = fmt.Sprintf(";profile-level-id=%X;sprop-parameter-sets=%s,%s", f.SPS[1:4], encode(f.SPS), encode(f.PPS))
			}
			line("a=fmtp:%d packetization-mode=1%s", f.PayloadType, sets)
		}
	}
	return b
}

func address(ip netip.Addr) string {
	if ip.Is4() {
		return "IP4 " + ip.String()
	}
	return "IP6 " + ip.WithZone("").String()
}

// Package sdpfile reads and writes the SDP files that describe what is sent where.
package sdpfile

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/srtp"
)

// Session is a session description.
type Session struct {
	Title   string
	Origin  netip.Addr // not valid if the file names none, or a host name
	Streams []Stream
}

// Stream is one media section.
type Stream struct {
	Kind media.Kind
	// Addr is where RTP goes. Its address is not valid, or its port is 0, if the file names none.
	Addr netip.AddrPort
	// RTCP is where RTCP goes; it equals Addr when the two share a port.
	RTCP netip.AddrPort
	// Feedback, if valid, is the host that takes the reports of a group's receivers (RFC 5760).
	Feedback netip.AddrPort
	TTL      int // of an IPv4 group
	Sources  []netip.Addr
	Formats  []media.Format
	// NACK says that the sender answers requests for lost packets (RFC 4585).
	NACK bool
	// Encrypted says that it is SRTP. Keys are those that it may be under, if any are known.
	Encrypted bool
	Keys      []srtp.Key
	// Redundancy, if not empty, is the same for streams that carry the same packets (ST 2022-7).
	Redundancy string
	MediaClock *MediaClock // nil if it has none
	// PacketTime, if not 0, is how much sound a packet holds. It is written, and not read.
	PacketTime time.Duration
	// CaptureTimeExtensions are the ids of the header extensions that may give packets' capture times.
	CaptureTimeExtensions []uint8
}

// MediaClock says that timestamps count from the epoch of a reference clock (RFC 7273).
type MediaClock struct {
	// Reference names the clock, and Offset is the timestamp at its epoch.
	Reference string
	Offset    uint32
}

// maxKeys bounds those of a stream, as each may be tried on a packet.
const maxKeys = 8

// AddKeys marks the stream as encrypted, and adds keys to try after those that it has.
func (s *Stream) AddKeys(keys ...srtp.Key) {
	s.Encrypted = true
	for _, key := range keys {
		if !slices.Contains(s.Keys, key) && len(s.Keys) < maxKeys {
			s.Keys = append(s.Keys, key)
		}
	}
}

// Format returns the one that the stream lists for a payload type.
func (s *Stream) Format(payloadType uint8) (media.Format, bool) {
	if i := slices.IndexFunc(s.Formats, func(f media.Format) bool { return f.PayloadType == payloadType }); i >= 0 {
		return s.Formats[i], true
	}
	return media.Format{}, false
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

// Marshal writes a session description. It leaves out streams that have no format.
func Marshal(s Session) []byte {
	var w writer
	title := strings.FieldsFunc(s.Title, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
	w.line("v=0")
	var id uint32 // players that hear announcements tell a host's sessions apart by it
	for _, stream := range s.Streams {
		id = crc32.Update(id, crc32.IEEETable, []byte(stream.Addr.String()))
	}
	w.line("o=- %d 0 IN %s", id, address(s.Origin))
	w.line("s=%s", cmp.Or(strings.Join(title, " "), "-"))
	w.line("t=0 0")
	for _, stream := range s.Streams {
		if len(stream.Formats) > 0 {
			w.stream(stream)
		}
	}
	return w
}

type writer []byte

func (w *writer) line(format string, args ...any) { *w = fmt.Appendf(*w, format+"\r\n", args...) }

func (w *writer) stream(s Stream) {
	var types []byte
	for _, f := range s.Formats {
		types = fmt.Appendf(types, " %d", f.PayloadType)
	}
	protocol := "RTP/AVP"
	if s.Encrypted {
		protocol = "RTP/SAVP"
	}
	if s.NACK {
		protocol += "F"
	}
	w.line("m=%s %d %s%s", s.Formats[0].Kind, s.Addr.Port(), protocol, types)
	ip := s.Addr.Addr()
	if ip.Is4() && ip.IsMulticast() {
		w.line("c=IN %s/%d", address(ip), s.TTL)
	} else {
		w.line("c=IN %s", address(ip))
	}
	switch {
	case s.Feedback.IsValid():
		w.line("a=multicast-rtcp:%d", s.RTCP.Port())
		w.line("a=rtcp:%d IN %s", s.Feedback.Port(), address(s.Feedback.Addr()))
	case !s.RTCP.IsValid() || s.RTCP == NewStream(s.Addr).RTCP:
	case s.RTCP == s.Addr:
		w.line("a=rtcp-mux")
	default:
		w.line("a=rtcp:%d IN %s", s.RTCP.Port(), address(s.RTCP.Addr()))
	}
	for _, source := range s.Sources {
		w.line("a=source-filter: incl IN %s %s", address(ip), source.WithZone(""))
	}
	for _, f := range s.Formats {
		w.format(f)
	}
	if s.PacketTime > 0 {
		w.line("a=ptime:%g", float64(s.PacketTime.Round(time.Microsecond).Microseconds())/1000)
	}
	if c := s.MediaClock; c != nil && c.Reference != "" {
		w.line("a=ts-refclk:%s", c.Reference)
		w.line("a=mediaclk:direct=%d", c.Offset)
	}
	if s.NACK {
		w.line("a=rtcp-fb:* nack")
	}
	for i, key := range s.Keys {
		w.line("a=crypto:%d %s", i+1, key.Crypto())
	}
}

func (w *writer) format(f media.Format) {
	switch {
	case f.Codec == media.Opus: // always named as stereo (RFC 7587)
		w.line("a=rtpmap:%d opus/48000/2", f.PayloadType)
	case f.Channels > 0:
		w.line("a=rtpmap:%d %s/%d/%d", f.PayloadType, f.Codec, f.ClockRate, f.Channels)
	default:
		w.line("a=rtpmap:%d %s/%d", f.PayloadType, f.Codec, f.ClockRate)
	}
	if text := parameters(f); text != "" {
		w.line("a=fmtp:%d %s", f.PayloadType, text)
	}
}

func address(ip netip.Addr) string {
	if ip = cmp.Or(ip, netip.IPv4Unspecified()); ip.Is4() {
		return "IP4 " + ip.String()
	}
	return "IP6 " + ip.WithZone("").String()
}

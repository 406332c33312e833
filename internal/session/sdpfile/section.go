package sdpfile

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/session/srtp"
)

// section is the lines of the session as a whole, or of one stream.
type section struct {
	kind          media.Kind
	ip            netip.Addr
	ttl           int
	port          uint16
	rtcpIP        netip.Addr
	rtcpPort      uint16
	groupRTCPPort uint16
	rtcpMux       bool
	nack          bool
	filters       []filter
	formats       []media.Format
	mapped        [128]bool // by payload type: the section has its own a=rtpmap

	encrypted   bool
	keys        []srtp.Key
	keyError    error // of an a=crypto line, which matters only if there is no other
	mid         string
	duplicates  [][]string // the mids of each a=group:DUP
	reference   string
	clockOffset *uint32
	captureTime []uint8 // the ids of those header extensions
}

// filter admits one source to a group, or to any if group is not valid.
type filter struct{ group, source netip.Addr }

func (s *section) stream(shared *section) Stream {
	if !s.ip.IsValid() {
		s.ip, s.ttl = shared.ip, shared.ttl
	}
	if s.filters == nil {
		s.filters = shared.filters
	}
	stream := NewStream(netip.AddrPortFrom(s.ip, s.port))
	stream.Kind, stream.Formats, stream.TTL = s.kind, s.formats, s.ttl
	stream.NACK = s.nack || shared.nack
	stream.CaptureTimeExtensions = slices.Concat(s.captureTime, shared.captureTime)
	for _, f := range s.filters {
		if !f.group.IsValid() || f.group == s.ip {
			stream.Sources = append(stream.Sources, f.source)
		}
	}
	named := netip.AddrPortFrom(cmp.Or(s.rtcpIP, s.ip), cmp.Or(s.rtcpPort, stream.RTCP.Port()))
	if s.ip.IsMulticast() && !named.Addr().IsMulticast() && !named.Addr().IsUnspecified() {
		stream.Feedback, named = named, netip.AddrPortFrom(s.ip, cmp.Or(s.groupRTCPPort, stream.RTCP.Port()))
	}
	stream.RTCP = named
	if s.rtcpMux {
		stream.RTCP = stream.Addr
	}
	if s.encrypted {
		stream.AddKeys(slices.Concat(s.keys, shared.keys)...)
	}
	for _, mids := range shared.duplicates {
		if slices.Contains(mids, s.mid) {
			stream.Redundancy = mids[0]
		}
	}
	if offset := cmp.Or(s.clockOffset, shared.clockOffset); offset != nil {
		stream.MediaClock = &MediaClock{Reference: cmp.Or(s.reference, shared.reference), Offset: *offset}
	}
	return stream
}

func (s *section) parseMedia(fields []string) (err error) {
	if len(fields) < 4 {
		return errors.New("expected a kind, a port, a protocol and a payload type")
	}
	switch protocol := strings.ToUpper(fields[2]); {
	case strings.Contains(protocol, "TLS/RTP"):
		return errors.New("its keys come from a DTLS handshake; for WebRTC, see avsync-send --whip")
	case protocol == "UDP" && (strings.EqualFold(fields[3], "mpeg") || fields[3] == "33"): // VLC's MPEG-TS without RTP
		fields = append(fields[:3], "33")
	case !strings.HasPrefix(protocol, "RTP/"):
		return nil
	default:
		s.encrypted = strings.Contains(protocol, "SAVP")
	}
	if s.kind = media.Kind(strings.ToLower(fields[0])); !isName(fields[0]) {
		return fmt.Errorf("%.60q is not a kind of stream", fields[0])
	}
	if s.port, err = parsePort(fields[1]); err != nil {
		return err
	}
	for _, field := range fields[3:] {
		if payloadType, ok := parsePayloadType(field); ok {
			s.list(payloadType)
		} else if s.kind == media.Audio || s.kind == media.Video { // cameras put anything in their vendor's own sections
			return fmt.Errorf("payload type %.60q is not a number from 0 to 127", field)
		}
	}
	return nil
}

// isName reports whether text is fit to be shown as a name.
func isName(text string) bool {
	return text != "" && len(text) <= 127 && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) })
}

func parsePayloadType(field string) (uint8, bool) {
	payloadType, err := strconv.ParseUint(field, 10, 7)
	if err != nil {
		return 0, false
	}
	return uint8(payloadType), true
}

// list returns the format of a payload type, which it adds if need be.
func (s *section) list(payloadType uint8) *media.Format {
	if s.format(payloadType) == nil {
		f, _ := payload.Static(payloadType)
		f.Kind, f.PayloadType = s.kind, payloadType
		s.formats = append(s.formats, f)
	}
	return s.format(payloadType)
}

func parsePort(field string) (uint16, error) {
	field, _, _ = strings.Cut(field, "/")
	port, err := strconv.ParseUint(field, 10, 16)
	if err != nil {
		return 0, fmt.Errorf("port %.60q is not a number from 0 to 65535", field)
	}
	return uint16(port), nil
}

// parseConnection reads "IN IP4 address/ttl".
func parseConnection(fields []string) (ip netip.Addr, ttl int, err error) {
	if len(fields) < 3 {
		return ip, 0, errors.New("expected IN, IP4 or IP6, and an address")
	}
	ip, err = parseIP(fields[2])
	// After an IPv6 address the number is a count of groups.
	if parts := strings.Split(fields[2], "/"); ip.Is4() && len(parts) > 1 {
		hops, _ := strconv.ParseUint(parts[1], 10, 8) // a bad one does not hinder listening
		ttl = int(hops)
	}
	return ip, ttl, err
}

func parseIP(field string) (netip.Addr, error) {
	if field, _, _ = strings.Cut(field, "/"); strings.EqualFold(field, "localhost") {
		field = "127.0.0.1"
	}
	ip, err := netip.ParseAddr(field)
	if err != nil {
		return ip, fmt.Errorf("%.60q is not an IP address (host names are not looked up)", field)
	}
	return ip.Unmap(), nil
}

func (s *section) format(payloadType uint8) *media.Format {
	i := slices.IndexFunc(s.formats, func(f media.Format) bool { return f.PayloadType == payloadType })
	if i < 0 {
		return nil
	}
	return &s.formats[i]
}

func (s *section) parseAttribute(name string, fields []string) (err error) {
	switch {
	case name == "crypto":
		if key, err := srtp.ParseKey(strings.Join(fields, " ")); err != nil {
			s.keyError = err
		} else if s.keys = append(s.keys, key); s.kind != "" {
			s.encrypted = true // ffmpeg gives a key under RTP/AVP
		}
	case name == "mid" && len(fields) > 0:
		s.mid = strings.ToLower(fields[0])
	case name == "ts-refclk":
		s.reference = strings.ToLower(strings.Join(fields, "-"))
	case name == "mediaclk" && len(fields) > 0:
		if kind, value, _ := strings.Cut(strings.ReplaceAll(strings.Join(fields, " "), " = ", "="), "="); strings.EqualFold(kind, "direct") {
			value, _, _ = strings.Cut(value, " ")
			if offset, err := strconv.ParseUint(cmp.Or(value, "0"), 10, 64); err == nil {
				s.clockOffset = new(uint32(offset))
			}
		}
	case name == "rtcp-fb" && len(fields) == 2: // "nack pli" and its like ask for pictures, and not packets
		s.nack = s.nack || strings.EqualFold(fields[1], "nack")
	case name == "extmap" && len(fields) > 1 && IsCaptureTimeExtension(fields[1]):
		number, _, _ := strings.Cut(fields[0], "/") // a direction may follow
		if id, err := strconv.ParseUint(number, 10, 8); err == nil && id != 0 && !slices.Contains(s.captureTime, uint8(id)) {
			s.captureTime = append(s.captureTime, uint8(id))
		}
	case name == "rtcp-mux":
		s.rtcpMux = true
	case name == "multicast-rtcp" && len(fields) > 0: // RFC 6128
		s.groupRTCPPort, err = parsePort(fields[0])
	case name == "rtcp" && len(fields) > 0:
		if s.rtcpPort, err = parsePort(fields[0]); err == nil && len(fields) > 1 {
			s.rtcpIP, _, err = parseConnection(fields[1:])
		}
	case name == "source-filter" && len(fields) > 4 && strings.EqualFold(fields[0], "incl"):
		// A stream's own filter is meant for it, whatever group it names.
		var group netip.Addr
		if s.kind == "" {
			group, _ = parseIP(fields[3]) // or "*"
		}
		for _, field := range fields[4:] {
			ip, err := parseIP(field)
			if err != nil {
				return err
			}
			s.filters = append(s.filters, filter{group, ip})
		}
	}
	return err
}

// IsCaptureTimeExtension reports whether a URI names abs-capture-time, or RFC 6051's 64-bit NTP timestamp.
func IsCaptureTimeExtension(uri string) bool {
	return strings.EqualFold(uri, "http://www.webrtc.org/experiments/rtp-hdrext/abs-capture-time") ||
		strings.EqualFold(uri, "urn:ietf:params:rtp-hdrext:ntp-64")
}

// parseRTPMap reads "name/rate/channels".
func parseRTPMap(f *media.Format, value string) (err error) {
	parts := append(strings.Split(value, "/"), "", "")
	if f.Codec = media.Codec(strings.ToUpper(parts[0])); !isName(parts[0]) {
		return fmt.Errorf("%.60q is not the name of a codec", parts[0])
	}
	if f.ClockRate, err = strconv.Atoi(parts[1]); err != nil || f.ClockRate < 1 || f.ClockRate > 100_000_000 {
		return fmt.Errorf("clock rate %.60q is not a number of hertz", parts[1])
	}
	if f.Kind != media.Audio {
		return nil
	}
	if f.Channels, err = strconv.Atoi(cmp.Or(parts[2], "1")); err != nil || f.Channels < 1 || f.Channels > maxChannels {
		return fmt.Errorf("channel count %.60q is not a number from 1 to %d", parts[2], maxChannels)
	}
	return nil
}

// ParseFormat reads a format as an a=rtpmap line has it, or with = for the space: 96=L24/48000/2.
// A video format needs no clock rate.
func ParseFormat(text string) (f media.Format, err error) {
	number, value, _ := strings.Cut(strings.Replace(text, "=", " ", 1), " ")
	payloadType, ok := parsePayloadType(number)
	if !ok {
		return f, errors.New("it does not start with a payload type, as 96=L24/48000/2 does")
	}
	if value = strings.TrimSpace(value); strings.EqualFold(value, string(media.Opus)) {
		value += "/48000/2"
	} else if !strings.Contains(value, "/") && payload.SampleSize(media.Format{Codec: media.Codec(strings.ToUpper(value)), Channels: 1}) == 0 {
		value += "/90000"
	}
	if f = (media.Format{Kind: media.Audio, PayloadType: payloadType}); strings.HasSuffix(value, "/90000") {
		f.Kind = media.Video
	}
	return f, parseRTPMap(&f, value)
}

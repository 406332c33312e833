package sdpfile

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/payload"
	"github.com/avsync/avsync/internal/textfile"
)

// pion/sdp insists on the standard's order and spelling, which devices and
// people do not keep to. This reader takes the few lines that matter as they come.

const (
	maxSize    = 1 << 20
	maxStreams = 64
)

// Read parses the SDP file at path.
func Read(path string) (Session, error) {
	f, err := os.Open(path)
	if err != nil {
		return Session{}, err
	}
	defer func() { _ = f.Close() }()
	b, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if err != nil {
		return Session{}, err
	}
	s, err := Parse(b)
	if err != nil {
		return Session{}, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

// section is the lines of the session as a whole, or of one stream.
type section struct {
	kind     media.Kind
	ip       netip.Addr
	port     uint16
	rtcpIP   netip.Addr
	rtcpPort uint16
	rtcpMux  bool
	sources  []netip.Addr
	formats  []media.Format
}

// Parse reads a session description. It leaves out sections that are not RTP.
func Parse(b []byte) (Session, error) {
	if len(b) > maxSize {
		return Session{}, errors.New("not an SDP file: it is over 1 MiB")
	}
	var session Session
	sections := []*section{{}}
	for i, line := range textfile.Lines(b) {
		key, value, _ := strings.Cut(line, "=")
		value = strings.TrimSpace(value)
		current := sections[len(sections)-1]
		var err error
		switch strings.ToLower(strings.TrimSpace(key)) {
		case "s":
			session.Title = value
		case "m":
			current = &section{}
			if sections = append(sections, current); len(sections) > maxStreams+1 {
				return Session{}, fmt.Errorf("more than %d streams", maxStreams)
			}
			err = current.parseMedia(strings.Fields(value))
		case "c":
			current.ip, err = parseConnection(strings.Fields(value))
		case "a":
			name, value, _ := strings.Cut(value, ":")
			err = current.parseAttribute(strings.ToLower(strings.TrimSpace(name)), strings.Fields(value))
		}
		if err != nil {
			return Session{}, fmt.Errorf("line %d (%.60q): %w", i+1, strings.TrimSpace(line), err)
		}
	}
	for _, s := range sections[1:] {
		if len(s.formats) > 0 {
			session.Streams = append(session.Streams, s.stream(sections[0]))
		}
	}
	if len(session.Streams) == 0 {
		return Session{}, errors.New("not an SDP file for RTP: no line such as m=audio 5004 RTP/AVP 0")
	}
	return session, nil
}

func (s *section) stream(session *section) Stream {
	stream := NewStream(netip.AddrPortFrom(cmp.Or(s.ip, session.ip), s.port))
	stream.Kind, stream.Formats, stream.Sources = s.kind, s.formats, s.sources
	if s.sources == nil {
		stream.Sources = session.sources
	}
	stream.RTCP = netip.AddrPortFrom(cmp.Or(s.rtcpIP, stream.RTCP.Addr()), cmp.Or(s.rtcpPort, stream.RTCP.Port()))
	if s.rtcpMux {
		stream.RTCP = stream.Addr
	}
	return stream
}

func (s *section) parseMedia(fields []string) (err error) {
	if len(fields) < 4 {
		return errors.New("expected a kind, a port, a protocol and a payload type")
	}
	switch protocol := strings.ToUpper(fields[2]); {
	case strings.Contains(protocol, "SAVP"):
		return errors.New("encrypted RTP is not supported")
	case !strings.HasPrefix(protocol, "RTP/"):
		return nil
	}
	s.kind = media.Kind(strings.ToLower(fields[0]))
	if s.port, err = parsePort(fields[1]); err != nil {
		return err
	}
	for _, field := range fields[3:] {
		// Cameras put anything in their vendor's own sections.
		if !s.list(field) && (s.kind == media.Audio || s.kind == media.Video) {
			return fmt.Errorf("payload type %q is not a number from 0 to 127", field)
		}
	}
	return nil
}

// list adds a payload type unless it is there already, and reports whether field is one.
func (s *section) list(field string) bool {
	payloadType, err := strconv.ParseUint(field, 10, 7)
	if err == nil && s.format(strconv.Itoa(int(payloadType))) == nil {
		f, _ := payload.Static(uint8(payloadType))
		f.Kind, f.PayloadType = s.kind, uint8(payloadType)
		s.formats = append(s.formats, f)
	}
	return err == nil
}

func parsePort(field string) (uint16, error) {
	field, _, _ = strings.Cut(field, "/")
	port, err := strconv.ParseUint(field, 10, 16)
	if err != nil {
		return 0, fmt.Errorf("port %q is not a number from 0 to 65535", field)
	}
	return uint16(port), nil
}

// parseConnection reads "IN IP4 address/ttl".
func parseConnection(fields []string) (netip.Addr, error) {
	if len(fields) < 3 {
		return netip.Addr{}, errors.New("expected IN, IP4 or IP6, and an address")
	}
	return parseIP(fields[2])
}

func parseIP(field string) (netip.Addr, error) {
	if field, _, _ = strings.Cut(field, "/"); strings.EqualFold(field, "localhost") {
		field = "127.0.0.1"
	}
	ip, err := netip.ParseAddr(field)
	if err != nil {
		return ip, fmt.Errorf("%q is not an IP address", field)
	}
	return ip.Unmap(), nil
}

func (s *section) format(payloadType string) *media.Format {
	i := slices.IndexFunc(s.formats, func(f media.Format) bool { return strconv.Itoa(int(f.PayloadType)) == payloadType })
	if i < 0 {
		return nil
	}
	return &s.formats[i]
}

func (s *section) parseAttribute(name string, fields []string) (err error) {
	s.rtcpMux = s.rtcpMux || name == "rtcp-mux"
	if len(fields) == 0 {
		return nil
	}
	if name == "rtpmap" && len(s.formats) > 0 {
		s.list(fields[0]) // some devices map a type that their m= line leaves out
	}
	switch f := s.format(fields[0]); {
	case name == "rtpmap" && f != nil:
		return parseRTPMap(f, strings.Join(fields[1:], ""))
	case name == "fmtp" && f != nil:
		parseParameterSets(f, strings.Join(fields[1:], ""))
	case name == "rtcp":
		if s.rtcpPort, err = parsePort(fields[0]); err == nil && len(fields) > 1 {
			s.rtcpIP, err = parseConnection(fields[1:])
		}
	case name == "source-filter" && len(fields) > 4 && strings.EqualFold(fields[0], "incl"):
		for _, field := range fields[4:] {
			ip, err := parseIP(field)
			if err != nil {
				return err
			}
			s.sources = append(s.sources, ip)
		}
	}
	return err
}

// parseRTPMap reads "name/rate/channels".
func parseRTPMap(f *media.Format, value string) (err error) {
	parts := append(strings.Split(value, "/"), "", "")
	f.Codec = media.Codec(strings.ToUpper(parts[0]))
	if f.ClockRate, err = strconv.Atoi(parts[1]); err != nil || f.ClockRate < 1 || f.ClockRate > 100_000_000 {
		return fmt.Errorf("clock rate %q is not a number of hertz", parts[1])
	}
	if f.Kind != media.Audio {
		return nil
	}
	if f.Channels, err = strconv.Atoi(cmp.Or(parts[2], "1")); err != nil || f.Channels < 1 {
		return fmt.Errorf("channel count %q is not a positive number", parts[2])
	}
	return nil
}

// parseParameterSets takes H.264's from a=fmtp. It passes over bad ones, as
// streams carry their own too.
func parseParameterSets(f *media.Format, value string) {
	for parameter := range strings.SplitSeq(value, ";") {
		name, sets, _ := strings.Cut(parameter, "=")
		if !strings.EqualFold(name, "sprop-parameter-sets") {
			continue
		}
		for set := range strings.SplitSeq(sets, ",") {
			nalu, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(set, "="))
			switch nalu = bytes.TrimPrefix(nalu, []byte{0, 0, 0, 1}); {
			case err != nil || len(nalu) == 0:
			case nalu[0]&0x1f == 7:
				f.SPS = nalu
			case nalu[0]&0x1f == 8:
				f.PPS = nalu
			}
		}
	}
}

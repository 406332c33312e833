package sdpfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/avsync/avsync/internal/encoding/usertext"
)

// pion/sdp insists on the standard's order and spelling, which devices and
// people do not keep to. This reader takes the few lines that matter as they come.

const (
	maxSize     = 1 << 20
	maxStreams  = 64
	maxChannels = 255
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

// formatLine is an a=rtpmap or a=fmtp line.
type formatLine struct {
	line
	section     *section
	rtpmap      bool
	payloadType uint8
	value       string
}

type line struct {
	number int
	text   string
}

func (l line) wrap(err error) error {
	return fmt.Errorf("line %d (%.60q): %w", l.number, strings.TrimSpace(l.text), err)
}

// Parse reads a session description. It leaves out sections that are not RTP.
func Parse(b []byte) (Session, error) {
	if len(b) > maxSize {
		return Session{}, errors.New("not an SDP file: it is over 1 MiB")
	}
	if len(b) == 0 {
		return Session{}, errors.New("not an SDP file: it is empty")
	}
	p := parser{sections: []*section{{}}}
	for i, text := range usertext.Lines(b) {
		l := line{i + 1, strings.ReplaceAll(text, "\x00", "")} // devices send the NUL that ends a C string
		if err := p.parseLine(l); err != nil {
			return Session{}, l.wrap(err)
		}
	}
	for _, l := range p.formatLines {
		if err := p.describe(l); err != nil {
			return Session{}, l.wrap(err)
		}
	}
	shared := p.sections[0]
	if len(p.connected) == 1 { // the only c= line serves all streams, wherever it stands
		shared.ip, shared.ttl = p.connected[0].ip, p.connected[0].ttl
	}
	for _, s := range p.sections[1:] {
		if s.encrypted && s.keyError != nil && len(s.keys) == 0 {
			return Session{}, fmt.Errorf("a=crypto: %w", s.keyError)
		}
		if len(s.formats) > 0 {
			p.session.Streams = append(p.session.Streams, s.stream(shared))
		}
	}
	if len(p.session.Streams) == 0 {
		return Session{}, errors.New("not an SDP file for RTP: no line such as m=audio 5004 RTP/AVP 0")
	}
	return p.session, nil
}

type parser struct {
	session     Session
	sections    []*section   // the first is the session's
	connected   []*section   // the section of each c= line
	formatLines []formatLine // kept until every m= line is known
}

func (p *parser) parseLine(l line) (err error) {
	key, value, _ := strings.Cut(l.text, "=")
	current := p.sections[len(p.sections)-1]
	switch strings.ToLower(strings.TrimSpace(key)) {
	case "s":
		p.session.Title = strings.TrimSpace(value)
	case "o":
		if fields := words(value); len(fields) > 0 {
			p.session.Origin, _ = parseIP(fields[len(fields)-1]) // often a host name, and nothing depends on it
		}
	case "m":
		if len(p.sections) > maxStreams {
			return fmt.Errorf("more than %d streams", maxStreams)
		}
		current = &section{}
		p.sections = append(p.sections, current)
		return current.parseMedia(words(value))
	case "c":
		p.connected = append(p.connected, current)
		current.ip, current.ttl, err = parseConnection(words(value))
	case "a":
		name, value, _ := strings.Cut(strings.Join(words(value), " "), ":")
		name, fields := strings.ToLower(strings.TrimSpace(name)), strings.Fields(value)
		if name == "group" && len(fields) > 2 && strings.EqualFold(fields[0], "DUP") && len(p.sections[0].duplicates) < maxStreams {
			p.sections[0].duplicates = append(p.sections[0].duplicates, strings.Fields(strings.ToLower(value))[1:])
		}
		if name != "rtpmap" && name != "fmtp" || len(fields) == 0 {
			return current.parseAttribute(name, fields)
		}
		if payloadType, ok := parsePayloadType(fields[0]); ok {
			p.formatLines = append(p.formatLines, formatLine{l, current, name == "rtpmap", payloadType, strings.Join(fields[1:], "")})
			current.mapped[payloadType] = current.mapped[payloadType] || name == "rtpmap"
		}
	}
	return err
}

// words splits a value at spaces, and drops a comment at its end.
func words(value string) []string {
	value = strings.ReplaceAll(value, "\ufffd", " ") // a no-break space, pasted from a web page and saved as Latin-1
	fields := strings.Fields(value)
	if i := slices.IndexFunc(fields, func(field string) bool { return field[0] == '#' }); i >= 0 {
		return fields[:i]
	}
	return fields
}

// describe applies l to the format that it is about. That is in its own section
// or, for a line that is out of place, in one that lists the type and does not map it.
func (p *parser) describe(l formatLine) error {
	f := l.section.format(l.payloadType)
	for _, s := range p.sections {
		if f == nil && !s.mapped[l.payloadType] {
			f = s.format(l.payloadType)
		}
	}
	if f == nil && l.rtpmap && len(l.section.formats) > 0 {
		f = l.section.list(l.payloadType) // some devices map a type that their m= line leaves out
	}
	switch {
	case f == nil:
	case l.rtpmap:
		return parseRTPMap(f, l.value)
	default:
		parseParameters(f, l.value)
	}
	return nil
}

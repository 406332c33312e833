package mpegts

import (
	"encoding/binary"
	"slices"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/media"
)

// sections gathers a PID's tables, which may share a packet or span several.
type sections struct{ held []byte }

func (s *sections) add(p packet, out func(section []byte)) {
	const stuffing = 0xff
	take := func(b []byte) {
		for s.held = append(s.held, b...); len(s.held) >= 3 && s.held[0] != stuffing; {
			end := 3 + int(binary.BigEndian.Uint16(s.held[1:])&0xfff)
			if end > len(s.held) {
				return
			}
			out(s.held[:end])
			s.held = s.held[end:]
		}
		if len(s.held) == 0 || s.held[0] == stuffing {
			s.held = nil
		}
	}
	if p.broke {
		s.held = nil
	}
	in := wire.NewReader(p.payload)
	if !p.start {
		if s.held != nil {
			take(p.payload)
		}
		return
	}
	if tail := in.Bytes(int(in.U8())); s.held != nil {
		take(tail)
	}
	s.held = nil
	take(in.Rest())
}

// openSection returns the number and the body of a section, if it is of that table and in force.
func openSection(section []byte, table byte) (number int, body []byte, ok bool) {
	const header, checksum = 8, 4
	if len(section) < header+checksum || section[0] != table || section[5]&1 == 0 {
		return 0, nil, false
	}
	return int(binary.BigEndian.Uint16(section[3:])), section[header : len(section)-checksum], true
}

// readAssociations finds the programme's map.
func (d *Demuxer) readAssociations(section []byte) {
	_, body, ok := openSection(section, 0)
	if !ok {
		return
	}
	if section[6] == 0 { // the first section of the table
		d.Programmes = nil
	}
	for entry := range slices.Chunk(body[:len(body)&^3], 4) {
		number := int(binary.BigEndian.Uint16(entry))
		if number == 0 || len(d.Programmes) == maxProgrammes {
			continue
		}
		if d.Programmes = append(d.Programmes, number); number == d.Programme || d.Programme == 0 && len(d.Programmes) == 1 {
			d.number, d.mapPID = number, binary.BigEndian.Uint16(entry[2:])&0x1fff
		}
	}
}

// readMap sets the tracks up, and returns those that are no more.
func (d *Demuxer) readMap(section []byte) (ended []*track) {
	number, body, ok := openSection(section, 2)
	in := wire.NewReader(body)
	clockPID := in.U16() & 0x1fff
	if in.Bytes(int(in.U16() & 0xfff)); !ok || number != d.number || !in.OK() {
		return nil
	}
	ended, d.tracks, d.Unread = d.tracks, nil, nil
	counts := map[media.Kind]int{}
	for streamType, pid := in.U8(), in.U16()&0x1fff; in.OK() && len(d.tracks) < maxTracks; streamType, pid = in.U8(), in.U16()&0x1fff {
		descriptors := in.Bytes(int(in.U16() & 0xfff))
		t := &track{pid: pid, codec: codecOf(streamType, descriptors)}
		kind := readable[t.codec]
		if kind == "" {
			if t.codec != "" {
				d.Unread = append(d.Unread, Unread{pid, t.codec})
			}
			continue
		}
		if i := slices.IndexFunc(ended, func(o *track) bool { return o.pid == pid && o.codec == t.codec }); i >= 0 {
			t, ended = ended[i], slices.Concat(ended[:i], ended[i+1:])
		}
		t.index, d.tracks = counts[kind], append(d.tracks, t)
		counts[kind]++
	}
	d.scanner.clockPID, d.scanner.hasClock, d.scanner.strangers = clockPID, true, 0
	return ended
}

var readable = map[media.Codec]media.Kind{
	media.MPV: media.Video, media.H264: media.Video, media.H265: media.Video, media.MP2: media.Audio, media.AAC: media.Audio, media.AC3: media.Audio,
}

// A track's codec is told by its stream type, or for a private one by a descriptor of DVB's or a registered name.
var (
	byStreamType = map[uint8]media.Codec{
		1: media.MPV, 2: media.MPV, 3: media.MP2, 4: media.MP2, 0x0f: media.AAC, 0x1b: media.H264, 0x24: media.H265, 0x81: media.AC3,
		0x10: "MPEG-4 video", 0x11: "AAC in LATM", 0x1c: "raw MPEG-4 audio", 0x21: "JPEG 2000", 0x2d: "MPEG-H audio", 0x32: "JPEG XS", 0x33: "H.266",
		0x80: "LPCM", 0x82: "DTS", 0x83: "TrueHD", 0x84: "E-AC-3", 0x85: "DTS", 0x87: "E-AC-3", 0xea: "VC-1",
	}
	byDescriptor   = map[uint8]media.Codec{0x6a: media.AC3, 0x7a: "E-AC-3", 0x7b: "DTS"}
	byRegistration = map[string]media.Codec{
		"AC-3": media.AC3, "EAC3": "E-AC-3", "AC-4": "AC-4", "Opus": "Opus", "BSSD": "SMPTE 302M", "DTS1": "DTS", "DTS2": "DTS", "DTS3": "DTS", "AV01": "AV1",
	}
)

// codecOf returns nothing for what is neither sound nor picture.
func codecOf(streamType uint8, descriptors []byte) media.Codec {
	const private, registration = 0x06, 0x05
	for in := wire.NewReader(descriptors); streamType == private && in.OK(); {
		tag := in.U8()
		body := in.Bytes(int(in.U8()))
		codec := byDescriptor[tag]
		if tag == registration && len(body) >= 4 {
			codec = byRegistration[string(body[:4])]
		}
		if codec != "" {
			return codec
		}
	}
	return byStreamType[streamType]
}

package sdpfile

import (
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/avsync/avsync/internal/media"
)

func sample() Session {
	audio, video, _ := Pair(netip.MustParseAddrPort("239.1.2.3:5004"))
	audio.Kind, video.Kind = media.Audio, media.Video
	audio.Formats = []media.Format{{Kind: media.Audio, Codec: media.L24, PayloadType: 97, ClockRate: 48000, Channels: 2}}
	video.Formats = []media.Format{{Kind: media.Video, Codec: media.H264, PayloadType: 96, ClockRate: 90000, SPS: []byte{0x67, 66, 0, 13}, PPS: []byte{0x68, 1}}}
	return Session{Title: "Café", Streams: []Stream{audio, video}}
}

func TestParseReadsTheFileHoweverItWasSaved(t *testing.T) {
	clean := string(Marshal(sample()))
	utf16 := func(e unicode.Endianness, bom unicode.BOMPolicy) string {
		s, _ := unicode.UTF16(e, bom).NewEncoder().String(clean)
		return s
	}
	for name, text := range map[string]string{
		"clean":               clean,
		"byte-order mark":     "\ufeff" + clean,
		"UTF-16":              utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16 with no mark": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"carriage returns":    strings.ReplaceAll(clean, "\r\n", "\r"),
		"comments, indented":  "SDP:\n" + strings.ReplaceAll(clean, "\r\n", " \n\n# m=note\n\t"),
		"letter case":         strings.NewReplacer("m=audio", "M=AUDIO", "rtpmap", "RTPMAP", "H264", "h264", "RTP/AVP", "rtp/avp").Replace(clean),
	} {
		if got, err := Parse([]byte(text)); err != nil || !reflect.DeepEqual(got, sample()) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestParseSessionLevelLinesAndRTCP(t *testing.T) {
	s, err := Parse([]byte("c=IN IP6 ff35::1\na=source-filter: incl IN IP6 * 2001:db8::1\n" +
		"m=audio 5004 RTP/AVP 8\na=rtcp:6000\nm=application 9 TCP/BFCP *\nm=video 5006 RTP/AVP 26\na=rtcp-mux"))
	if err != nil || len(s.Streams) != 2 {
		t.Fatalf("%+v, %v", s, err)
	}
	a, v := s.Streams[0], s.Streams[1]
	if a.RTCP.String() != "[ff35::1]:6000" || a.Formats[0].Codec != media.PCMA || v.RTCP != v.Addr || v.Sources[0].String() != "2001:db8::1" {
		t.Errorf("%+v", s)
	}
}

func TestParseDevicesQuirks(t *testing.T) {
	s, err := Parse([]byte("m=audio 5004 RTP/AVP 97\na=rtpmap:96 L24/48000/2\nm=application/acme 0 RTP/AVP acme/1/90000"))
	if err != nil || len(s.Streams) != 1 || len(s.Streams[0].Formats) != 2 || s.Streams[0].Formats[1].Codec != media.L24 {
		t.Errorf("%+v, %v", s, err)
	}
}

func TestParseErrors(t *testing.T) {
	for text, want := range map[string]string{
		"":                         "not an SDP file",
		"v=0\nc=IN IP4 300.1.1.1":  `line 2 ("c=IN IP4 300.1.1.1"): "300.1.1.1" is not an IP address`,
		"m=audio 5004 RTP/SAVP 0":  "encrypted",
		"m=audio 5004 RTP/AVP 200": "payload type",
		"m=audio 5004 RTP/AVP 96\na=rtpmap:96 L16": "clock rate",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func TestTitleCannotAddLines(t *testing.T) {
	s := sample()
	s.Title = "x\r\nm=audio 1 RTP/AVP 0"
	if got, err := Parse(Marshal(s)); err != nil || len(got.Streams) != 2 {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestDevicesFiles(t *testing.T) {
	paths, _ := filepath.Glob("../../../shared/data/sdp/*.sdp")
	if len(paths) == 0 {
		t.Skip("no collection of devices' SDP files is beside the checkout")
	}
	for _, path := range paths {
		if s, err := Read(path); err != nil || !slices.ContainsFunc(s.Streams[0].Formats, func(f media.Format) bool { return f.ClockRate > 0 }) {
			t.Errorf("%s: %+v, %v", path, s, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(Marshal(sample()))
	f.Fuzz(func(t *testing.T, b []byte) {
		s, err := Parse(b)
		if err == nil && len(s.Streams[0].Formats) == 0 {
			t.Error("a stream has no format")
		}
	})
}

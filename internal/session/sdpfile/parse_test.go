package sdpfile

import (
	"fmt"
	"net/netip"
	"os"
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
	audio.Kind, video.Kind, audio.TTL, video.TTL = media.Audio, media.Video, 4, 4
	audio.Formats = []media.Format{{Kind: media.Audio, Codec: media.L24, PayloadType: 97, ClockRate: 48000, Channels: 2}}
	video.Formats = []media.Format{{Kind: media.Video, Codec: media.H264, PayloadType: 96, ClockRate: 90000, SPS: [][]byte{{0x67, 66, 0, 13}}, PPS: [][]byte{{0x68, 0x80}, {0x68, 0x40}}}}
	return Session{Title: "Café", Origin: netip.MustParseAddr("192.0.2.1"), Streams: []Stream{audio, video}}
}

// moved returns the lines of text in the order of the given prefixes.
func moved(text string, prefixes ...string) string {
	var b strings.Builder
	for _, prefix := range prefixes {
		for l := range strings.Lines(text) {
			if strings.HasPrefix(l, prefix) {
				b.WriteString(l)
			}
		}
	}
	return b.String()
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
		"ended with a NUL":    strings.TrimSpace(clean) + "\x00",
		"Latin-1 spaces":      strings.NewReplacer(" RTP/AVP ", "\xa0RTP/AVP\xa0", "IN IP", "IN\xa0IP").Replace(clean),
		"carriage returns":    strings.ReplaceAll(clean, "\r\n", "\r"),
		"comments, indented":  "SDP:\n" + strings.ReplaceAll(clean, "\r\n", " \n\n# m=note\n\t"),
		"comments at the end": strings.NewReplacer("AVP 97", "AVP 97 # sound", "/90000", "/90000\t#1").Replace(clean),
		"attributes first":    moved(clean, "a=", "c=", "m=", "s=", "o="),
		"attributes last":     moved(clean, "o=", "s=", "c=", "m=", "a="),
		"one address, last":   strings.Replace(clean, "c=", "#", 1),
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

func TestParseKeepsStreamsApart(t *testing.T) {
	s, err := Parse([]byte(`a=source-filter: incl IN IP4 232.0.0.1 192.0.2.1
		a=source-filter: incl IN IP4 232.0.0.2 192.0.2.2
		m=audio 5004 RTP/AVP 96
		c=IN IP4 232.0.0.1/8
		a=rtpmap:96 acme/16000
		m=video 5004 RTP/AVP 96
		c=IN IP4 232.0.0.2/8
		a=rtpmap:96 VP8/90000`))
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []string{"ACME [192.0.2.1]", "VP8 [192.0.2.2]"} {
		if got := fmt.Sprintf("%s %v", s.Streams[i].Formats[0].Codec, s.Streams[i].Sources); got != want {
			t.Errorf("stream %d is %s, want %s", i, got, want)
		}
	}
}

func TestMarshalKeepsEveryField(t *testing.T) {
	want := sample()
	a, v := &want.Streams[0], &want.Streams[1]
	a.RTCP, a.Sources = a.Addr, []netip.Addr{want.Origin, want.Origin.Next()}
	a.Formats = append(a.Formats, media.Format{Kind: media.Audio, Codec: media.Opus, PayloadType: 98, ClockRate: 48000, Channels: 2})
	v.Addr, v.RTCP, v.TTL = netip.MustParseAddrPort("[ff15::1]:5006"), netip.MustParseAddrPort("[ff15::2]:7000"), 0
	in := want
	in.Streams = append(slices.Clone(want.Streams), Stream{})
	if got, err := Parse(Marshal(in)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestParseErrors(t *testing.T) {
	for text, want := range map[string]string{
		"":                              "not an SDP file",
		"v=0\nc=IN IP4 300.1.1.1":       `line 2 ("c=IN IP4 300.1.1.1"): "300.1.1.1" is not an IP address`,
		"m=audio 9 UDP/TLS/RTP/SAVPF 0": "DTLS",
		"m=audio 4 RTP/SAVP 0\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:AAAA": "right length",
		"m=audio 5004 RTP/AVP 200":                               "payload type",
		"m=audio 5004 RTP/AVP 96\na=rtpmap:96 L16":               "clock rate",
		"m=audio 5004 RTP/AVP 96\na=rtpmap:96 L16/8000/256":      "from 1 to 255",
		"m=audio 5004 RTP/AVP 96\na=rtpmap:96 \x1b[2J/8000":      `"\x1b[2J" is not the name of a codec`,
		strings.Repeat("m=audio 5004 RTP/AVP 0\n", maxStreams+1): "more than 64 streams",
		strings.Repeat("\n", maxSize+1):                          "over 1 MiB",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: %v, want %q", text, err, want)
		}
	}
}

func TestTitleCannotAddLines(t *testing.T) {
	s := sample()
	s.Title = "x\x00\r\nm=audio 1 RTP/AVP 0"
	if got, err := Parse(Marshal(s)); err != nil || len(got.Streams) != 2 || got.Title != "x m=audio 1 RTP/AVP 0" {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestDevicesFiles(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(os.Getenv("AVSYNC_DATA"), "sdp", "*.sdp"))
	if len(paths) == 0 {
		t.Skip("AVSYNC_DATA names no folder with SDP files")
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

func TestAUnicastFeedbackTargetIsNotListenedOn(t *testing.T) {
	for lines, want := range map[string]string{"": "232.1.2.3:5005", "a=multicast-rtcp:42000\n": "232.1.2.3:42000"} {
		s, err := Parse([]byte("v=0\nm=audio 5004 RTP/AVP 0\nc=IN IP4 232.1.2.3/1\na=rtcp:43000 IN IP4 192.0.2.1\n" + lines))
		if err != nil || s.Streams[0].RTCP.String() != want || s.Streams[0].Feedback.String() != "192.0.2.1:43000" {
			t.Errorf("%+v, %v", s, err)
		}
	}
}

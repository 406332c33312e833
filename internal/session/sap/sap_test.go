package sap

import (
	"bytes"
	"compress/zlib"
	"context"
	"net/netip"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/internal/testenv"
	"github.com/avsync/avsync/transport"
)

const description = "v=0\r\ns=Studio\r\nc=IN IP4 239.1.2.3\r\nm=audio 5004 RTP/AVP 0\r\n"

func TestWhatIsTakenForASession(t *testing.T) {
	var zipped bytes.Buffer
	z := zlib.NewWriter(&zipped)
	_, _ = z.Write([]byte(sdpType + description))
	_ = z.Close()
	const rest = "\x12\x34\xc0\x00\x02\x01"
	for datagram, want := range map[string]bool{
		string(NewMessage(netip.MustParseAddr("2001:db8::1"), []byte(description)).Marshal()): true,

		"\x20\x00" + rest + description:                                    true,
		"\x20\x01" + rest + "sign" + sdpType + description:                 true,
		"\x21\x00" + rest + zipped.String():                                true,
		"\x24\x00" + rest + description:                                    false,
		"\x22\x00" + rest + description:                                    false,
		"\x20\x00" + rest + description + "a=rtcp:53 IN IP4 192.0.2.9\r\n": false,
		"\x20\x00" + rest + "c=IN IP4 0.0.0.0\r\nm=audio 53 RTP/AVP 0":     false,
		"\x20\xff" + rest:                                                  false,
	} {
		if s, ok := session([]byte(datagram)); ok != want || ok && s.Title != "Studio" {
			t.Errorf("%q gives %+v", datagram, s)
		}
	}
}

func TestGroup(t *testing.T) {
	for session, want := range map[string]string{
		"239.69.1.1": "239.255.255.255", "239.193.0.1": "239.195.255.255", "233.1.1.1": "224.2.127.254", "ff15::9": "ff05::2:7ffe",
	} {
		if got := Group(netip.MustParseAddr(session)).Addr().String(); got != want {
			t.Errorf("%s is announced on %s", session, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(NewMessage(netip.IPv4Unspecified(), []byte(description)).Marshal())
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := Parse(data); err == nil {
			if again, err := Parse(m.Marshal()); err != nil || again.Hash != m.Hash || again.Origin != m.Origin || again.Ended != m.Ended {
				t.Errorf("%+v becomes %+v, %v", m, again, err)
			}
		}
	})
}

func TestPipeWireIsHeard(t *testing.T) {
	cfg := transport.Config{Interface: testenv.Loopback(t)}
	conn, err := transport.Dial(netip.MustParseAddrPort("224.0.0.56:9875"), cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	go func() {
		for announcement := NewMessage(netip.IPv4Unspecified(), []byte(description)).Marshal(); conn.Write(announcement) == nil; {
			time.Sleep(10 * time.Millisecond)
		}
	}()
	if err := Listen(ctx, transport.Native{}, cfg, func(s sdpfile.Session) bool { return s.Title != "Studio" }); err != nil || ctx.Err() != nil {
		t.Errorf("it was not heard: %v", err)
	}
}

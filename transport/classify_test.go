package transport

import (
	"strings"
	"testing"
)

func TestClassify(t *testing.T) {
	rest := strings.Repeat("\x00", 18)
	for datagram, want := range map[string]Protocol{
		"":                                  Unknown,
		"\x80\x00" + rest:                   RTP,
		"\xbf\xe0" + rest:                   RTP, // every flag, and a marked payload type 96
		"\x80\x00\x00\x00\x00":              Unknown,
		"\x80\xc8" + rest:                   RTCP,
		"\x80\xcb\x00\x00":                  RTCP,
		"\x00\x01\x00\x00!\x12\xa4B" + rest: STUN,
		"\x00\x01" + rest:                   Unknown,
		"\x47\x40" + rest:                   Unknown, // bare MPEG-TS
	} {
		if got := Classify([]byte(datagram)); got != want {
			t.Errorf("%x: got %d, want %d", datagram, got, want)
		}
	}
}

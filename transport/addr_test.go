package transport

import (
	"net"
	"strconv"
	"strings"
	"testing"
)

func TestResolveAddr(t *testing.T) {
	for in, want := range map[string]string{
		"239.1.2.3:5004":        "239.1.2.3:5004",
		"rtp://@239.1.2.3:5004": "239.1.2.3:5004",
		"[ff02::1%eth0]:6":      "[ff02::1%eth0]:6",
		"[::ffff:10.0.0.1]:6":   "10.0.0.1:6",
		":5004":                 "0.0.0.0:5004",
		"localhost:5004":        "127.0.0.1:5004",
	} {
		if got, err := ResolveAddr(t.Context(), in); err != nil || got.String() != want {
			t.Errorf("%s: got %v, %v; want %s", in, got, err, want)
		}
	}
	for in, want := range map[string]string{
		"":                 "want HOST:PORT",
		"239.1.2.3":        "want HOST:PORT",
		"ff15::1:5004":     "want HOST:PORT",
		"239.1.2.3:0":      "1 to 65535",
		"239.1.2.3:65536":  "1 to 65535",
		"239.1.2.3:http":   "1 to 65535",
		"239.1.2.300:5004": "not a valid IP address",
		"[ff15:::1]:5004":  "not a valid IP address",
	} {
		if _, err := ResolveAddr(t.Context(), in); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got error %v, want %q", in, err, want)
		}
	}
}

func FuzzSplitAddr(f *testing.F) {
	f.Add("rtp://239.1.2.3:5004")
	f.Add("[ff02::1%eth0]:6")
	f.Fuzz(func(t *testing.T, s string) {
		host, port, err := splitAddr(s)
		if err != nil {
			return
		}
		again, samePort, err := splitAddr("@" + net.JoinHostPort(host, strconv.Itoa(int(port))))
		if port == 0 || err != nil || again != host || samePort != port {
			t.Errorf("%q gave %q and %d, which read back as %q, %d, %v", s, host, port, again, samePort, err)
		}
	})
}

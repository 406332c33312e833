package lan

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/encoding/ip"
)

func TestQueriesBesideAnOlderQuerier(t *testing.T) {
	const v1, v2, v3 = "11000000 00000000", "11640000 00000000", "11640000 00000000 027d0000"
	for _, tc := range []struct {
		configured int
		heard      string
		// The size and response code of our queries while it is heard and long after, and the count of warnings.
		want string
	}{
		{0, v3, "12/50 12/50 0"}, {0, v2, "8/50 12/50 1"}, {0, v1, "8/0 12/50 1"},
		{2, v2, "8/50 8/50 0"}, {2, v3, "8/50 8/50 1"}, {1, v2, "8/0 8/0 1"}, {3, v2, "12/50 12/50 1"},
	} {
		var last string
		var got []string
		warnings := 0
		m := members{
			all: netip.IPv4Unspecified(), self: netip.MustParseAddr("192.0.2.5"),
			send:          func(_ netip.Addr, q []byte) { last = fmt.Sprint(len(q), "/", q[1]) },
			compatibility: compatibility{configured: tc.configured, warn: func(string, netip.Addr) { warnings++ }},
		}
		p := packet(ip.IGMP, tc.heard)
		q, _ := parseMessage(p)
		for second := range 401 {
			now := epoch.Add(time.Duration(second) * time.Second)
			if second < 60 {
				m.receive(now, p.Source, q)
			}
			if m.tick(now); second == 60 || second == 400 {
				got = append(got, last)
			}
		}
		if got := fmt.Sprint(strings.Join(got, " "), " ", warnings); got != tc.want {
			t.Errorf("%+v: %s", tc, got)
		}
	}
}

package repair

import (
	"testing"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
)

func TestOnlyAnEndThatKnowsMarksIsSentThem(t *testing.T) {
	now := time.Unix(1e9, 0)
	var links Links
	packet := []byte{PacketType(46), 1, 2, 3}
	for name, tc := range map[string]struct {
		report []byte
		want   byte
	}{
		"no report":   {nil, PlainType},
		"only repair": {[]byte{0, 0, 0, 0, 0}, PlainType},
		"ours":        {links.Open(now, nil).Report().Append(nil), 0x40 + 46},
	} {
		var got byte
		l, in := links.Open(now, func(message []byte) { got = Unwrap(message)[0] }), wire.NewReader(tc.report)
		l.Heed(now, ReadReport(&in))
		if l.Send(now, packet, false); got != tc.want {
			t.Errorf("%s: the packet starts with %#x", name, got)
		}
	}
	for kept := range links.History.Since(now) {
		if DSCP(kept) != 46 || DSCP(packet) != 46 {
			t.Error("the mark is lost to other links")
		}
	}
}

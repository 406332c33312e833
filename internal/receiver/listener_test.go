package receiver

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

// smallSocket is a socket that was granted a small buffer.
type smallSocket struct{ transport.Socket }

func (smallSocket) ReadBuffer() int           { return 4096 }
func (smallSocket) LocalAddr() netip.AddrPort { return netip.MustParseAddrPort("239.1.2.3:5004") }

func TestSocketOverflowIsCountedAndTheSettingNamed(t *testing.T) {
	var warnings []string
	sock := &socket{Socket: smallSocket{}}
	r, err := New(epoch, Config{
		Sessions: []sdpfile.Stream{sdpfile.NewStream(sock.LocalAddr())},
		Warn:     func(text string) { warnings = append(warnings, text) },
	})
	if err != nil {
		t.Fatal(err)
	}
	// The network loses packet 1, and the socket 3 to 5 and 8.
	for _, p := range []struct{ n, overflows uint32 }{{0, 0}, {2, 0}, {6, 3}, {7, 3}, {9, 4}} {
		var s script
		s.addPacket(0, time.Duration(p.n)*20*ms, rtp.Header{SequenceNumber: uint16(p.n), Timestamp: 160 * p.n}, 160)
		s[0].Overflows = p.overflows
		if err := new(Listener).receive(r, arrival{Datagram: s[0].Datagram, socket: sock}); err != nil {
			t.Fatal(err)
		}
	}
	if got := r.Report(); got.Skipped.SocketOverflow != 4 || got.Streams[0].Lost != 5 {
		t.Errorf("%+v", got)
	}
	if len(warnings) != 1 || !strings.Contains(warnings[0], "4096 bytes on 239.1.2.3:5004") || !strings.Contains(warnings[0], "net.core.rmem_max") {
		t.Errorf("warnings %q", warnings)
	}
}

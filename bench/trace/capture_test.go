package trace

import (
	"bytes"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/session/capture"
)

func TestACaptureGivesItsSound(t *testing.T) {
	var file bytes.Buffer
	w, _ := capture.NewWriter(&file)
	addr := netip.MustParseAddrPort("192.0.2.1:5004")
	write := func(at time.Duration, h rtp.Header) {
		h.Version = 2
		data, _ := h.Marshal()
		_ = w.Write(capture.Packet{Time: time.Unix(1e9, 0).Add(at), From: addr, To: addr, Data: data})
	}
	delay := func(n int) time.Duration { return time.Duration((n+1)%3) * time.Millisecond }
	for n := range 100 { // both numbers wrap
		write(time.Duration(n)*Interval, rtp.Header{SSRC: 2, PayloadType: 26, SequenceNumber: uint16(n)})
		if n != 40 {
			write(time.Duration(n)*Interval+delay(n), rtp.Header{SSRC: 1, SequenceNumber: uint16(n - 50), Timestamp: uint32(160 * (n - 70))})
		}
	}
	_ = w.Flush()
	path := filepath.Join(t.TempDir(), "call.pcapng")
	if err := os.WriteFile(path, file.Bytes(), 0o600); err != nil {
		t.Fatal(err)
	}
	got, err := ReadFile(path)
	if err != nil || got.Name != "call" || len(got.Packets) != 100 {
		t.Fatalf("%q with %d packets: %v", got.Name, len(got.Packets), err)
	}
	for n, p := range got.Packets {
		if p.Send != time.Duration(n)*Interval || p.Lost() != (n == 40) || n != 40 && p.Delay() != delay(n) {
			t.Errorf("packet %d: %+v", n, p)
		}
	}
}

package intermedia

import (
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

func TestCaptureTimesGiveLipSyncFromTheFirstPacket(t *testing.T) {
	var g Group
	start, ahead := time.Unix(1e9, 0), 7*sec
	captured := ntpTime(ntp(0))
	add := func(delay time.Duration, extension *rtp.AbsCaptureTimeExtension) *Member {
		buf, _ := playout.NewBuffer(playout.Config{})
		m := g.Add(buf)
		m.SetCaptureTimeExtensions(3)
		p := &rtp.Packet{Header: rtp.Header{Timestamp: uint32(delay)}, Payload: []byte{0}}
		b, _ := extension.Marshal()
		if err := p.SetExtension(3, b); err != nil {
			t.Fatal(err)
		}
		m.Push(start.Add(delay), p)
		return m
	}
	fast := add(0, rtp.NewAbsCaptureTimeExtension(captured))
	slow := add(200*ms, rtp.NewAbsCaptureTimeExtensionWithCaptureClockOffset(captured.Add(ahead), ahead))
	if hold := fast.Status().Hold; (hold - 200*ms).Abs() > ms {
		t.Errorf("the faster stream is held for %v", hold)
	}
	slow.Leave(start.Add(200 * ms))
	if at, ok := slow.Captured(0); !ok || at.Sub(captured).Abs() > ms {
		t.Errorf("after leaving, captured at %v (%v), want %v", at, ok, captured)
	}
}

func FuzzCaptureTime(f *testing.F) {
	f.Add([]byte("\xe0\x00\x00\x00\x00\x00\x00\x00"), []byte("\xe0\x00\x00\x09\x00\x00\x00\x00\x00\x00\x00\x07\x00\x00\x00\x00"), uint32(160))
	f.Fuzz(func(t *testing.T, first, second []byte, step uint32) {
		const maxDelay = 2 * sec
		var g Group
		members := make([]*Member, 2)
		for i := range members {
			buf, _ := playout.NewBuffer(playout.Config{ClockRate: 8000, MaxDelay: maxDelay})
			members[i] = g.Add(buf)
			members[i].SetCaptureTimeExtensions(3)
		}
		for n := range 8 {
			for i, m := range members {
				p := &rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(n), Timestamp: uint32(n) * step}, Payload: []byte{0}}
				if p.SetExtension(3, [][]byte{first, second}[(i+n/4)%2]) != nil {
					return
				}
				m.Push(time.Unix(1e9, 0).Add(time.Duration(n)*600*ms), p)
				if hold := m.Status().Hold; hold < 0 || hold > maxSkew+maxDelay {
					t.Fatalf("a stream is held for %v", hold)
				}
			}
		}
	})
}

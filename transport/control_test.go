package transport

import (
	"slices"
	"testing"

	"github.com/pion/rtcp"
)

func marshal(tb testing.TB, packets ...rtcp.Packet) []byte {
	tb.Helper()
	datagram, err := rtcp.Marshal(packets)
	if err != nil {
		tb.Fatal(err)
	}
	return datagram
}

func TestParseCompoundIsTolerant(t *testing.T) {
	sr := marshal(t, &rtcp.SenderReport{SSRC: 7, RTPTime: 99})
	for name, datagram := range map[string][]byte{
		"bare":                      sr,
		"after a name":              slices.Concat(marshal(t, rtcp.NewCNAMESourceDescription(7, "a")), sr),
		"beside a broken extension": slices.Concat(sr, []byte{0x80, 207, 0, 0}),
		"beside a padded name":      slices.Concat(sr, []byte{0xa1, 202, 0, 3, 0, 0, 0, 7, 1, 1, 'a', 0, 0, 0, 0, 4}),
	} {
		c, err := parseCompound(datagram)
		if err != nil || len(c.SenderReports) != 1 || c.SenderReports[0].RTPTime != 99 {
			t.Errorf("%s: got %+v, %v", name, c, err)
		}
	}
	for name, datagram := range map[string][]byte{
		"empty":            nil,
		"cut short":        sr[:20],
		"trailing rubbish": slices.Concat(sr, []byte{1, 2, 3, 4}),
		"a missing block":  slices.Concat([]byte{0x81}, sr[1:]),
		"too much padding": {0xa0, 201, 0, 1, 0, 0, 0, 9},
	} {
		if _, err := parseCompound(datagram); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

func FuzzReceiveRTCP(f *testing.F) {
	ssrc := newSender().SSRC()
	f.Add(marshal(f,
		&rtcp.SenderReport{SSRC: 7, Reports: []rtcp.ReceptionReport{{SSRC: ssrc, LastSenderReport: 1}}},
		rtcp.NewCNAMESourceDescription(7, "a"), &rtcp.Goodbye{Sources: []uint32{8}}))
	f.Add(marshal(f, &rtcp.ReceiverReport{SSRC: ssrc}))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		s := newSender()
		if _, err := s.ReceiveRTCP(epoch, datagram); err != nil && len(s.members) > 0 {
			t.Error("a malformed datagram added members")
		}
		report, _ := s.Poll(epoch)
		if _, err := parseCompound(report); err != nil {
			t.Errorf("our next report is malformed: %v", err)
		}
	})
}

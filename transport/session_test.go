package transport

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

func newSender() *Session {
	return NewSession(epoch, SessionConfig{
		Clock:       &MediaClock{Origin: epoch, Timestamp: 1000, Rate: 8000},
		MinInterval: time.Second,
		Rand:        rand.New(rand.NewPCG(1, 0)),
	})
}

func newReceiver(seed uint64) *Session {
	return NewSession(epoch, SessionConfig{CNAME: "receiver", Rand: rand.New(rand.NewPCG(seed, 0))})
}

// nextReport runs s from now until it reports.
func nextReport(s *Session, now time.Time) ([]byte, time.Time) {
	for {
		datagram, next := s.Poll(now)
		if datagram != nil {
			return datagram, now
		}
		now = next
	}
}

func deliver(t *testing.T, s *Session, now time.Time, datagram []byte) Control {
	t.Helper()
	c, err := s.ReceiveRTCP(now, datagram)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// crowd has n receivers report to s, and returns their SSRCs.
func crowd(t *testing.T, s *Session, n uint32) (ssrcs []uint32) {
	t.Helper()
	for ssrc := range n {
		deliver(t, s, epoch, marshal(t, &rtcp.ReceiverReport{SSRC: ssrc}, rtcp.NewCNAMESourceDescription(ssrc, "someone")))
		ssrcs = append(ssrcs, ssrc)
	}
	return ssrcs
}

func TestSenderReports(t *testing.T) {
	s := newSender()
	if _, at := nextReport(s, epoch); !at.Equal(epoch) {
		t.Errorf("the first report waited %v", at.Sub(epoch))
	}
	s.SentRTP(160)
	s.SentRTP(100)
	datagram, _ := s.Poll(epoch.Add(2500 * ms))
	var packets rtcp.CompoundPacket
	if err := packets.Unmarshal(datagram); err != nil {
		t.Fatal(err)
	}
	const seconds = 3976311847 // from 1900 to two seconds after the epoch
	if sr := packets[0].(*rtcp.SenderReport); sr.SSRC != s.SSRC() || sr.NTPTime != seconds<<32|1<<31 ||
		sr.RTPTime != 21000 || sr.PacketCount != 2 || sr.OctetCount != 260 {
		t.Errorf("got %+v", sr)
	}
}

func TestMeanInterval(t *testing.T) {
	for want, s := range map[time.Duration]*Session{time.Second: newSender(), 5 * time.Second: newReceiver(2)} {
		const reports = 2000
		now := epoch
		for range reports {
			_, now = nextReport(s, now)
		}
		near(t, "the mean interval", now.Sub(epoch)/reports, want, want/30)
	}
}

func TestReceptionAndRoundTrip(t *testing.T) {
	sender, receiver := newSender(), newReceiver(2)
	sr, _ := sender.Poll(epoch)
	if c := deliver(t, receiver, epoch.Add(30*ms), sr); len(c.SenderReports) != 1 || len(c.Names) != 1 {
		t.Fatalf("got %+v", c)
	}
	var meter Meter
	meter.SetClockRate(8000)
	for n, at := range []time.Duration{30 * ms, 50 * ms, 0, 106 * ms} {
		if at != 0 {
			meter.Add(epoch.Add(at), &rtp.Header{SequenceNumber: uint16(n), Timestamp: uint32(160 * n)})
			receiver.ReceiveRTP(epoch.Add(at), sender.SSRC(), &meter)
		}
	}
	rr, now := nextReport(receiver, epoch.Add(106*ms))
	deliver(t, sender, now.Add(20*ms), rr)

	all := sender.Receptions()
	if len(all) != 1 || all[0].CNAME != "receiver" || all[0].Lost != 1 || all[0].FractionLost != 0.25 || all[0].Jitter != ms {
		t.Fatalf("got %+v", all)
	}
	near(t, "the round trip", all[0].RoundTrip, 50*ms, ms/10)

	if c := deliver(t, sender, now, receiver.Bye(now)); !slices.Equal(c.Byes, []uint32{receiver.SSRC()}) || sender.Receptions() != nil {
		t.Errorf("after BYE: got %+v and %+v", c, sender.Receptions())
	}
}

func TestACrowdSlowsReceiversButNotTheSender(t *testing.T) {
	sender, receiver := newSender(), newReceiver(2)
	sender.Poll(epoch)
	crowd(t, sender, 1000)
	_, at := nextReport(sender, epoch)
	near(t, "the sender's wait", at.Sub(epoch), time.Second, 600*ms)

	_, now := nextReport(receiver, epoch)
	ssrcs := crowd(t, receiver, 1000)
	now = now.Add(10 * time.Second)
	if datagram, next := receiver.Poll(now); datagram != nil || next.Sub(now) < time.Minute {
		t.Errorf("one of a thousand reports again within %v", next.Sub(now))
	}
	if receiver.Bye(now) != nil {
		t.Error("one of a thousand says goodbye")
	}
	for leaving := range slices.Chunk(ssrcs, 31) {
		deliver(t, receiver, now, marshal(t, &rtcp.Goodbye{Sources: leaving}))
	}
	if _, at := nextReport(receiver, now); at.Sub(now) > 7*time.Second {
		t.Errorf("left alone, it still waits %v", at.Sub(now))
	}
}

func TestMembersAreBoundedAndTimeOut(t *testing.T) {
	s := newSender()
	crowd(t, s, maxMembers+10)
	if len(s.members) != maxMembers {
		t.Errorf("%d members", len(s.members))
	}
	s = newSender()
	crowd(t, s, 3)
	for _, c := range []struct{ second, members int }{{24, 3}, {26, 0}} {
		if s.Poll(epoch.Add(time.Duration(c.second) * time.Second)); len(s.members) != c.members {
			t.Errorf("%d members after %d s, want %d", len(s.members), c.second, c.members)
		}
	}
}

func TestTimeOutsShortenTheTimeSinceTheLastReport(t *testing.T) {
	s := newReceiver(2)
	_, now := nextReport(s, epoch)
	crowd(t, s, 1000)
	s.Poll(now.Add(10 * time.Second))
	// All who are left see the crowd time out, and must not all report at that moment (RFC 3550 6.3.5).
	now = now.Add(time.Hour)
	s.last = now.Add(-time.Minute)
	if _, at := nextReport(s, now); len(s.members) != 0 || at.Sub(now) < time.Second || at.Sub(now) > 7*time.Second {
		t.Errorf("with %d others, it reports after %v", len(s.members), at.Sub(now))
	}
}

func TestManySendersTakeTurnsInReports(t *testing.T) {
	const senders = 40
	s, now, reported := newReceiver(1), epoch, map[uint32]bool{}
	for range 2 {
		for ssrc := range uint32(senders) {
			s.ReceiveRTP(now, ssrc, new(Meter))
		}
		var datagram []byte
		datagram, now = nextReport(s, now)
		c, err := parseCompound(datagram)
		if err != nil {
			t.Fatal(err)
		}
		for _, block := range c.reports[0].Reports {
			reported[block.SSRC] = true
		}
	}
	if len(reported) != senders {
		t.Errorf("two reports covered %d of %d senders", len(reported), senders)
	}
}

func TestOwnPacketsAreIgnored(t *testing.T) {
	s := newSender()
	ssrc := s.SSRC()
	sr, _ := s.Poll(epoch)
	s.SentRTP(1)
	if c := deliver(t, s, epoch, sr); c.SenderReports != nil || s.ReceiveRTP(epoch, ssrc, new(Meter)) || s.SSRC() != ssrc {
		t.Errorf("taken for another's: %+v", c)
	}
}

func TestCollision(t *testing.T) {
	s, twin := newSender(), newSender()
	old := s.SSRC()
	s.Poll(epoch)
	theirs, _ := twin.Poll(epoch)
	deliver(t, s, epoch, theirs)
	ours, _ := s.Poll(epoch)
	c := deliver(t, twin, epoch, ours)
	if s.SSRC() == old || twin.SSRC() != old || !slices.Equal(c.Byes, []uint32{old}) || c.SenderReports[0].SSRC != s.SSRC() {
		t.Errorf("%d became %d and %d, saying %+v", old, s.SSRC(), twin.SSRC(), c)
	}

	receiver := newReceiver(1)
	if !receiver.ReceiveRTP(epoch, old, new(Meter)) || receiver.SSRC() == old || receiver.Bye(epoch) != nil {
		t.Error("a silent receiver did not quietly give its SSRC to the sender")
	}
}

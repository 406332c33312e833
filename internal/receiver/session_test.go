package receiver

import (
	"net/netip"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// control has RTCP from a host arrive in the microphone's session.
func (f *field) control(at time.Duration, host string, packets ...rtcp.Packet) {
	f.t.Helper()
	data, err := rtcp.Marshal(packets)
	if err != nil {
		f.t.Fatal(err)
	}
	f.inFlight.add(0, at, data)
	f.inFlight[len(f.inFlight)-1].From = netip.AddrPortFrom(netip.MustParseAddr(host), 9)
}

func TestAnAudienceDoesNotAnswerANewSenderAtOnce(t *testing.T) {
	mic := microphone()
	mic.start = time.Minute
	f := newField(t, mic)
	var first time.Duration
	for at := statusInterval; first == 0 && at < 2*mic.start; at += statusInterval {
		f.run(at).Feedback(epoch.Add(at), false, func(int, []byte, netip.AddrPort) { first = at })
	}
	// The first interval is 2.5 s, times 0.5 to 1.5, over 1.218 (RFC 3550, 6.3.1).
	if wait := first - mic.start; wait < sec || wait > 3250*ms {
		t.Errorf("the first report came %v after the sender started", wait)
	}
}

func TestRTCPFromAnotherHostWithTheSameSSRCIsIgnored(t *testing.T) {
	f := newField(t, microphone(), camera())
	f.control(3*sec, "192.0.2.7",
		&rtcp.SenderReport{SSRC: 1, NTPTime: 1 << 60}, rtcp.NewCNAMESourceDescription(1, "other"), &rtcp.Goodbye{Sources: []uint32{1}})
	if got := f.run(3500 * ms).figures(1); got.CNAME != "a" || !got.Sending || got.Reports != 2 {
		t.Errorf("%+v", got)
	}
}

func TestAStreamThatGoesOnAfterItsBYEIsSending(t *testing.T) {
	f := newField(t, microphone(), camera())
	f.control(3*sec, "192.0.2.1", &rtcp.ReceiverReport{SSRC: 1}, &rtcp.Goodbye{Sources: []uint32{1}})
	if got := f.run(3*sec + byeGrace/2).figures(1); got.Sending {
		t.Errorf("packets that trail a BYE undid it: %+v", got)
	}
	if f.run(6*sec).wantPlaying(2*sec, 6*sec); !f.figures(1).Sending {
		t.Errorf("%+v", f.figures(1))
	}
}

func TestReceiverReportsKeepAPausedSender(t *testing.T) {
	const pause = streamTimeout + 10*sec
	mic := microphone()
	mic.send = func(at time.Duration, _ *rtp.Packet) bool { return at < sec || at > pause }
	mic.reportEvery = time.Hour
	f := newField(t, mic)
	for at := 5 * sec; at < pause; at += 5 * sec { // as one that has sent nothing lately does (RFC 3550, 6.4)
		f.control(at, "192.0.2.1", &rtcp.ReceiverReport{SSRC: 1}, rtcp.NewCNAMESourceDescription(1, "a"))
	}
	if got := f.run(pause + sec).Report().Streams; len(got) != 1 {
		t.Errorf("%+v", got)
	}
}

func TestMPEGTSUnderADynamicTypeHasNoFrames(t *testing.T) {
	var s script
	for n := range 100 { // the timestamp is a time to send, and the marker is not set (RFC 2250, 2)
		if n != 50 {
			s.addPacket(0, time.Duration(n/4)*40*ms, rtp.Header{PayloadType: 98, SequenceNumber: uint16(n), Timestamp: 3600 * uint32(n/4)}, 188)
		}
	}
	report, _ := s.playAs(t, "m=video 5004 RTP/AVP 98; a=rtpmap:98 MP2T/90000")
	if got := report.Streams[0]; got.Codec != media.MP2T || got.Lost != 1 || got.Played+got.Buffered != 99 {
		t.Errorf("%+v", got)
	}
}

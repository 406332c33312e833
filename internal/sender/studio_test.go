package sender

import (
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/sdpfile"
)

func TestTheExampleOfRFC7273(t *testing.T) {
	const leap = 35 * time.Second
	ptp, _ := NewPTP("traceable", leap)
	if got := ptp.timestamp(time.Date(2013, 1, 1, 0, 0, 0, 0, time.UTC).Add(-leap), 90000); got != 2_460_938_240 {
		t.Errorf("the timestamp is %d", got)
	}
	for _, bad := range []string{"", "39-A7-94-FF-FE-07-CB-D0", "39-A7-94-FF-FE-07-CB-D0:128", "39-A7-94-FF-FE-07-CB-D0:0\na=x"} {
		if _, err := NewPTP(bad, 0); err == nil {
			t.Errorf("%q is taken", bad)
		}
	}
}

func TestAStreamForAES67(t *testing.T) {
	format := media.Format{Kind: media.Audio, Codec: media.L24, ClockRate: 48000, Channels: 2, PayloadType: 97}
	p, _ := newPacer([]media.Format{format}, false, 0, newRand())
	ptp, _ := NewPTP("39-a7-94-ff-fe-07-cb-d0:0", 37*time.Second)
	stream := sdpfile.Stream{Formats: []media.Format{format}}
	if (Config{PacketTime: 6 * time.Millisecond}).applyTiming(p.tracks[0], &stream) == nil {
		t.Error("a packet of 1,728 bytes is allowed")
	}
	if err := (Config{PacketTime: MinPacketTime, PTP: ptp}).applyTiming(p.tracks[0], &stream); err != nil {
		t.Fatal(err)
	}
	const lines = "a=ptime:0.125\r\na=ts-refclk:ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:0\r\na=mediaclk:direct=0\r\n"
	if sdp := string(sdpfile.Marshal(sdpfile.Session{Streams: []sdpfile.Stream{stream}})); !strings.Contains(sdp, lines) {
		t.Error(sdp)
	}
	now := time.Unix(1_800_000_000, 5e8)
	if err := p.push(now, 0, media.Frame{Data: make([]byte, 480*6)}); err != nil {
		t.Fatal(err)
	}
	for i := range int64(80) {
		due, _, _ := p.poll(now.Add(time.Duration(i) * MinPacketTime))
		var sent rtp.Packet
		if err := sent.Unmarshal(due[len(due)-1].data); err != nil || len(sent.Payload) != 36 || sent.Timestamp != uint32(1_800_000_037*48000+24000+6*i) {
			t.Fatalf("packet %d: %v, %v", i, sent, err)
		}
	}
}

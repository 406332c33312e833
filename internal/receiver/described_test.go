package receiver

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/internal/session/srtp"
)

func (s *script) addPacket(session int, at time.Duration, h rtp.Header, size int) {
	h.Version = 2
	data, _ := (&rtp.Packet{Header: h, Payload: make([]byte, size)}).Marshal()
	s.add(session, at, data)
}

// playAs plays a script, with sound, as the sections of an SDP file describe it.
func (s script) playAs(t *testing.T, sdp string) (_ Report, warnings string) {
	t.Helper()
	session, err := sdpfile.Parse([]byte("c=IN IP4 239.1.2.3\n" + strings.ReplaceAll(sdp, "; ", "\n")))
	if err != nil {
		t.Fatal(err)
	}
	r, err := New(epoch, Config{Sessions: session.Streams, Mix: audio.Format{Rate: 8000, Channels: 1}, Warn: func(text string) { warnings += text + "\n" }})
	slices.SortStableFunc(s, func(a, b delivery) int { return a.Arrival.Compare(b.Arrival) })
	for i := 0; i < len(s) && err == nil; i++ {
		err = r.Receive(s[i].session, s[i].Datagram)
	}
	if err != nil {
		t.Fatal(err)
	}
	return r.Report(), warnings
}

func TestEitherPathFillsTheOthersLosses(t *testing.T) {
	for _, secondSSRC := range []uint32{1, 2} {
		var s script
		random := rand.New(rand.NewPCG(1, 2))
		for n := range 5000 {
			h, at, lost := rtp.Header{PayloadType: 97, SSRC: 1, SequenceNumber: uint16(n), Timestamp: 48 * uint32(n)}, time.Duration(n)*ms, random.IntN(500)
			if n < 1000 || lost != 0 {
				s.addPacket(0, at, h, 288)
			}
			if h.SSRC = secondSSRC; n < 1000 || lost != 1 {
				s.addPacket(1, at+30*ms, h, 288)
			}
		}
		const section = "; m=audio 5004 RTP/AVP 97; a=rtpmap:97 L24/48000/2; a=mid:"
		report, _ := s.playAs(t, "a=group:DUP a b"+section+"a"+section+"B; c=IN IP4 239.1.2.4")
		if r := report.Streams[0]; len(report.Streams) != 1 || r.Lost != 0 || r.Late != 0 || r.Played+r.Buffered != 5000 || r.Duplicates < 4900 {
			t.Errorf("%d streams: %+v", len(report.Streams), r)
		}
	}
}

func TestMediaClockStandsInForReports(t *testing.T) {
	// The reference clock is TAI, or has an epoch of its own.
	for _, start := range []int64{epoch.Unix() + 37, 86400, 86400 + 1<<32/8000} {
		var s script
		for n := range uint32(100) {
			at := time.Duration(n) * 40 * ms
			s.addPacket(0, at+5*ms, rtp.Header{SSRC: 1, SequenceNumber: uint16(n), Timestamp: uint32(start*8000) + 1234 + 320*n}, 320)
			s.addPacket(1, at+85*ms, rtp.Header{SSRC: 2, PayloadType: 26, Marker: true, SequenceNumber: uint16(n), Timestamp: uint32(start*90000) + 3600*n}, 320)
		}
		report, _ := s.playAs(t, "a=ts-refclk:ptp=IEEE1588-2008:00-11:0; a=mediaclk:direct=0; m=audio 5004 RTP/AVP 0; a=mediaclk:direct=1234 rate=8000; m=video 5006 RTP/AVP 26")
		if video := report.Streams[1]; start < epoch.Unix() && video.Alignment == "arrival" {
			if video.Played < 90 {
				t.Errorf("with wraps that cannot be told apart: %+v", video)
			}
		} else if video.Alignment != ByMediaClock || video.Reports != 0 || len(report.Sync) != 1 ||
			math.Abs(report.Sync[0].Arrival.Mean-80) > 1 || math.Abs(report.Sync[0].Playout.Recent) > 2 {
			t.Errorf("%+v", report)
		}
	}
}

func TestAWrongDescriptionIsNamed(t *testing.T) {
	var s script
	for n := range 2000 {
		at := time.Duration(n) * 5 * ms
		if at > time.Second && at < 3*time.Second { // a stall
			at = 3 * time.Second
		}
		s.addPacket(0, at+time.Duration(n%3)*ms, rtp.Header{PayloadType: 97, SequenceNumber: uint16(n), Timestamp: 240 * uint32(n)}, 960)
	}
	for format, want := range map[string]string{
		"L16/48000/2": "", "L16/44100/2": "runs at 48000 Hz, and not the 44100", "L16/96000/2": "runs at 48000 Hz", "L16/48000/1": "at 48000 Hz, which is 2 channels of L16 and not 1",
	} {
		_, warnings := s.playAs(t, "m=audio 5004 RTP/AVP 97; a=rtpmap:97 "+format)
		if !strings.Contains(warnings, want) || strings.Count(warnings, "not as described") != min(len(want), 1) {
			t.Errorf("%s: %q, want %q", format, warnings, want)
		}
	}
}

func TestACameraThatCountsMicrosecondsIsNamed(t *testing.T) {
	var s script
	for n := range 200 {
		s.addPacket(0, time.Duration(n)*40*ms, rtp.Header{PayloadType: 96, Marker: true, SequenceNumber: uint16(n), Timestamp: 40000 * uint32(n)}, 100)
	}
	if _, warnings := s.playAs(t, "m=video 5004 RTP/AVP 96; a=rtpmap:96 H265/90000"); !strings.Contains(warnings, "runs at 1000000 Hz, and not the 90000") {
		t.Errorf("warnings %q", warnings)
	}
}

func TestPicturesOfTheWrongCodecAreNamed(t *testing.T) {
	for codec, want := range map[media.Codec]int{media.VP8: 0, media.H264: 1} {
		f, warnings := newField(t, microphone(), camera()), ""
		f.sessions[1].Formats[0].Codec, f.cfg.Warn = codec, func(text string) { warnings += text + "\n" }
		if f.run(6 * sec); strings.Count(warnings, "cannot be read as "+string(codec)) != want {
			t.Errorf("%s: warnings %q", codec, warnings)
		}
	}
}

func TestOnlyAuthenticPacketsArePlayed(t *testing.T) {
	text := strings.Repeat("k", 40)
	key, _ := srtp.ParseKey(text)
	var s script
	s.send(0, 1, "a", 0, 0)
	for i, sender := 0, srtp.NewSession(key); i < len(s); i++ {
		s[i].Data, _ = sender.Seal(s[i].Data)
	}
	s.addPacket(0, time.Second, rtp.Header{SSRC: 2}, 320)
	const sdp = "m=audio 5004 RTP/SAVP 0; a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:"
	if report, warnings := s.playAs(t, sdp+text); len(report.Streams) != 1 || report.Streams[0].Packets != 100 || report.Streams[0].CNAME != "a" || report.Skipped.Unauthentic != 1 || warnings != "" {
		t.Errorf("%+v %s", report, warnings)
	}
	if report, warnings := s.playAs(t, sdp+strings.ToUpper(text)); len(report.Streams) != 0 || strings.Count(warnings, "check the key") != 1 {
		t.Errorf("with the wrong key: %+v %s", report, warnings)
	}
}

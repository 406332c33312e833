package receiver

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

const ms = time.Millisecond

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// script is datagrams for the two sessions of an address.
type script []delivery

type delivery struct {
	session int
	transport.Datagram
}

func (s *script) add(session int, at time.Duration, data []byte) {
	*s = append(*s, delivery{session, transport.Datagram{Data: data, From: netip.MustParseAddrPort("192.0.2.1:9"), Arrival: epoch.Add(at)}})
}

// send adds 4 s of PCMU (session 0) or JPEG (session 1), with a report before it and a BYE after.
func (s *script) send(session int, ssrc uint32, cname string, start, delay time.Duration) {
	report, _ := rtcp.Marshal([]rtcp.Packet{
		&rtcp.SenderReport{SSRC: ssrc, NTPTime: uint64(3e9+start/time.Second) << 32},
		rtcp.NewCNAMESourceDescription(ssrc, cname),
	})
	s.add(session, start, report)
	for i := range uint32(100) {
		p := rtp.Packet{Header: rtp.Header{Version: 2, SSRC: ssrc, SequenceNumber: uint16(i), Timestamp: 320 * i}, Payload: make([]byte, 320)}
		if session == 1 {
			p.PayloadType, p.Timestamp, p.Marker = 26, 3600*i, true
		}
		data, _ := p.Marshal()
		s.add(session, start+time.Duration(i)*40*ms+delay, data)
	}
	bye, _ := rtcp.Marshal([]rtcp.Packet{&rtcp.ReceiverReport{SSRC: ssrc}, &rtcp.Goodbye{Sources: []uint32{ssrc}}})
	s.add(session, start+4*time.Second, bye)
}

func (s script) play(t *testing.T, cfg Config) *Receiver {
	t.Helper()
	return s.playChanging(t, cfg, 0, nil)
}

// playChanging calls change once, at a time into the script.
func (s script) playChanging(t *testing.T, cfg Config, at time.Duration, change func(*Receiver)) *Receiver {
	t.Helper()
	audio, video, _ := sdpfile.Pair(netip.MustParseAddrPort("239.1.2.3:5004"))
	cfg.Sessions, cfg.Warn = []sdpfile.Stream{audio, video}, func(text string) { t.Errorf("warning: %s", text) }
	r, err := New(epoch, cfg)
	if err != nil {
		t.Fatal(err)
	}
	slices.SortStableFunc(s, func(a, b delivery) int { return a.Arrival.Compare(b.Arrival) })
	for _, d := range s {
		if change != nil && d.Arrival.Sub(epoch) >= at {
			change(r)
			change = nil
		}
		if err := r.Receive(d.session, d.Datagram); err != nil {
			t.Fatal(err)
		}
	}
	if err := r.Advance(s[len(s)-1].Arrival.Add(3 * time.Second)); err != nil {
		t.Fatal(err)
	}
	return r
}

func TestSkewIsRemovedUnlessSyncIsOff(t *testing.T) {
	var s script
	s.send(0, 1, "a", 0, 10*ms)
	s.send(1, 2, "a", 0, 70*ms)
	for want, cfg := range map[float64]Config{0: {}, 60: {Mode: intermedia.Intramedium}, -30: {AVOffset: 30 * ms}} {
		report := s.play(t, cfg).Report()
		if got := report.Sync[0]; got.Arrival.Mean != 60 || math.Abs(got.Playout.Recent-want) > 1+max(want, 0)/10 { // on their own, the clocks are still settling
			t.Errorf("skew %+v, want %v ms at playout", got, want)
		}
		if a := report.Streams[0]; a.Codec != "PCMU" || a.Played != 100 || a.Alignment != intermedia.ByReports || a.CNAME != "a" {
			t.Errorf("audio %+v", a)
		}
	}
}

func TestSendersAreKeptApartAndFreed(t *testing.T) {
	var s script
	s.send(0, 1, "a", 0, 10*ms)
	s.send(0, 3, "b", 0, 20*ms)
	s.send(1, 4, "b", 0, 50*ms)
	s.send(1, 2, "a", 0, 90*ms)
	s.send(0, 5, "c", 10*time.Second, 0) // a restart
	r := s.play(t, Config{})
	report := r.Report()
	pairs := map[uint32]uint32{}
	for _, sync := range report.Sync {
		pairs[sync.Audio] = sync.Video
	}
	if len(report.Streams) != 5 || pairs[1] != 2 || pairs[3] != 4 || len(r.streams)+len(r.programmes) != 0 {
		t.Errorf("%d streams, pairs %v, and %d not freed", len(report.Streams), pairs, len(r.streams))
	}
}

func TestBadDatagramsAreCountedAndSkipped(t *testing.T) {
	var s script
	s.send(0, 1, "a", 0, 0)
	for _, data := range []string{"", "hello", "\x8f\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01", "\x80\xc8\x00\x06\x00\x00\x00\x01"} {
		s.add(0, time.Second, []byte(data))
	}
	for ssrc := range byte(100) {
		s.add(0, time.Second, []byte{0x80, 0, 0, 0, 0, 0, 0, 0, 9, 9, 9, ssrc, 0})
	}
	report := s.play(t, Config{}).Report()
	if want := (Skipped{Malformed: 4, Lone: 101 - trusting}); report.Skipped != want || report.Streams[0].Played != 100 {
		t.Errorf("skipped %+v, want %+v; stream %+v", report.Skipped, want, report.Streams[0])
	}
}

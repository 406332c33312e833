package receiver

import (
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/internal/session/capture"
	"github.com/avsync/avsync/transport"
)

type nowhere struct{}

func (nowhere) WriteAt(b []byte, _ int64) (int, error) { return len(b), nil }

// replayCall replays and records a call of some length, and returns the live heap at its end.
func replayCall(tb testing.TB, length time.Duration) (heap uint64, took time.Duration) {
	tb.Helper()
	f, err := os.Create(filepath.Join(tb.TempDir(), "call.pcapng"))
	if err != nil {
		tb.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	w, _ := capture.NewWriter(f)
	packets := int(length / (20 * ms))
	for n := range packets {
		var s script
		s.addPacket(0, time.Duration(20*n+n%7)*ms, rtp.Header{SequenceNumber: uint16(n), Timestamp: 160 * uint32(n)}, 160)
		_ = w.Write(capture.Packet{Time: s[0].Arrival, From: s[0].From, To: netip.MustParseAddrPort("192.0.2.2:5004"), Data: s[0].Data})
	}
	_ = w.Flush()

	start := time.Now()
	file, _ := capture.InFile(f)
	contents, err := file.Survey(tb.Context(), nil)
	if err != nil {
		tb.Fatal(err)
	}
	report, err := Replay{File: file, Contents: contents}.Run(tb.Context(), Config{Recording: matroska.NewWriter(nowhere{}), Warn: func(string) {}}, func(r *Receiver) {
		if r.now.Sub(r.start) == length-time.Second {
			heap = liveHeap()
		}
	})
	if s := report.Streams[0]; err != nil || s.Played+s.Late != packets || s.Late > packets/100 || heap == 0 {
		tb.Fatalf("%v: %+v", err, s)
	}
	return heap, time.Since(start)
}

func TestALongerCaptureTakesNoMoreMemory(t *testing.T) {
	short, _ := replayCall(t, 30*time.Second)
	if long, _ := replayCall(t, 300*time.Second); long > short+256<<10 {
		t.Errorf("%d bytes, against %d", long, short)
	}
}

func BenchmarkTenTimesTheCapture(b *testing.B) {
	for b.Loop() {
		shortHeap, short := replayCall(b, 6*time.Minute)
		longHeap, long := replayCall(b, time.Hour)
		b.ReportMetric(long.Seconds()/short.Seconds(), "time-ratio")
		b.ReportMetric(float64(longHeap)/float64(shortHeap), "heap-ratio")
		b.ReportMetric(3600/long.Seconds(), "times-real-time")
	}
}

func TestCountersThatWereNotCapturedAreNotLoss(t *testing.T) {
	ses, last := &session{cut: true}, uint16(0)
	for n := range 20 {
		data := append([]byte{0x47, 1, 0, 0x10 | byte(7*n)&15}, make([]byte, 184)...)
		last = ses.wrap(transport.Datagram{Data: data}).SequenceNumber
	}
	if last != 20 {
		t.Errorf("20 packets are numbered up to %d", last)
	}
}

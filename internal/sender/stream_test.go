package sender

import (
	"testing"
	"time"

	"github.com/avsync/avsync/internal/media"
)

func TestSoundIsContinuousDespiteRoundedTimes(t *testing.T) {
	s, err := newStream(media.Format{Kind: media.Audio, Codec: media.L16, ClockRate: 44100, Channels: 2})
	if err != nil {
		t.Fatal(err)
	}
	next := s.origin
	for i := range time.Duration(100) {
		at := (i * 1024 * time.Second / 44100).Round(time.Millisecond)
		if i >= 50 { // a real gap
			at += time.Second
		}
		packets, _ := s.packets(media.Frame{PTS: at, DTS: at, Data: make([]byte, 4*1024)})
		for j, p := range packets {
			resumed := i%50 == 0 && j == 0
			if resumed {
				next = s.origin + uint32(s.ticks(at))
			}
			if p.Timestamp != next || p.Marker != resumed || len(p.Payload) != 1024 || (p.at-at-time.Duration(j)*256*time.Second/44100).Abs() > time.Millisecond {
				t.Fatalf("frame %d, packet %d at %v: %v", i, j, p.at, p)
			}
			next += 256
		}
	}
}

func TestPictureLeavesAtDecodeTimeAndIsStampedWithPresentationTime(t *testing.T) {
	s, err := newStream(media.Format{Kind: media.Video, Codec: media.VP8, ClockRate: 90000})
	if err != nil {
		t.Fatal(err)
	}
	const day = 24 * time.Hour
	packets, err := s.packets(media.Frame{DTS: day, PTS: day + time.Second, Data: make([]byte, 3000)})
	if err != nil || len(packets) != 3 {
		t.Fatalf("%d packets, %v", len(packets), err)
	}
	for i, p := range packets {
		if p.at != day || p.Timestamp-s.origin != 86401*90000%(1<<32) || p.Marker != (i == 2) || p.SequenceNumber != packets[0].SequenceNumber+uint16(i) {
			t.Errorf("packet %d at %v: %v", i, p.at, p)
		}
	}
}

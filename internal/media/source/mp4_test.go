package source

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/pmp4"

	"github.com/avsync/avsync/internal/media"
)

// opusMP4 returns a file of three 20 ms packets.
func opusMP4(tb testing.TB) []byte {
	tb.Helper()
	track := &pmp4.Track{ID: 1, TimeScale: 48000, Codec: &codecs.Opus{ChannelCount: 2}}
	for i := range byte(3) {
		track.Samples = append(track.Samples, &pmp4.Sample{Duration: 960, PayloadSize: 2, GetPayload: func() ([]byte, error) { return []byte{0xfc, i}, nil }})
	}
	var b bytes.Buffer
	if err := (pmp4.Presentation{Tracks: []*pmp4.Track{track}}).Marshal(&b); err != nil {
		tb.Fatal(err)
	}
	return b.Bytes()
}

func TestMP4(t *testing.T) {
	t.Setenv("PATH", "")
	file := opusMP4(t)
	frames, err := readAll(t, save(t, file), Options{}, time.Hour)
	if got := frames[media.Opus]; err != nil || len(got) != 3 || got[2].PTS != 40*ms || got[2].Data[1] != 2 {
		t.Errorf("%v, %v", frames, err)
	}
	if frames, err = readAll(t, save(t, file[:len(file)-1]), Options{}, time.Hour); err == nil || len(frames[media.Opus]) != 2 {
		t.Errorf("cut short: %v, %v", frames, err)
	}
}

func TestMP4RunOfEmptyEntries(t *testing.T) {
	file := append(opusMP4(t), "\x00\x00\x00\x10trun\x00\x00\x00\x00\xff\xff\xff\xff"...)
	if _, err := readMP4(bytes.NewReader(file)); !errors.Is(err, errMP4Damaged) {
		t.Errorf("error %v", err)
	}
}

func FuzzMP4(f *testing.F) {
	f.Add(opusMP4(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := readMP4(bytes.NewReader(data))
		if err != nil || len(c.tracks) == 0 || c.tracks[0].format.Codec == "" {
			return
		}
		if frame, err := c.tracks[0].next(); err == nil && len(frame.Data) == 0 {
			t.Error("an empty frame")
		}
	})
}

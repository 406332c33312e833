package source

import (
	"io"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/media"
)

// steady is a track of n frames of the given ticks each, which are shown delay after they are decoded.
func steady(format media.Format, start, delay time.Duration, n, each int64) track {
	var i int64
	data := make([]byte, 2*each)
	return track{format: format, next: func() (media.Frame, error) {
		if i++; i > n {
			return media.Frame{}, io.EOF
		}
		at := start + ticks((i-1)*each, format.ClockRate)
		return media.Frame{PTS: at, DTS: at - delay, Duration: ticks(each, format.ClockRate), Key: i == 1, Data: data}, nil
	}}
}

func TestLoopStaysInStepForHours(t *testing.T) {
	const rate = 44100
	for name, tc := range map[string]struct {
		soundStart time.Duration
		blocks     int64
	}{
		"short sound": {0, 3},
		"long sound":  {0, 60},
		"late sound":  {2 * time.Second, 25},
	} {
		t.Run(name, func(t *testing.T) {
			p := &player{open: func() (*container, error) {
				return &container{close: func() error { return nil }, tracks: []track{
					steady(media.Format{Kind: media.Audio, Codec: media.L16, ClockRate: rate, Channels: 1}, tc.soundStart, 0, tc.blocks, 2048),
					steady(videoFormat(media.H264), 0, 80*ms, 71, 3003),
				}}, nil
			}}
			if err := p.begin(); err != nil {
				t.Fatal(err)
			}
			l := newLooper(p)
			var last, passStart time.Duration
			var samples int64
			for last < 2*time.Hour {
				track, f, err := l.Read()
				if err != nil || f.DTS < last {
					t.Fatalf("a frame of %v follows one of %v: %v", f.DTS, last, err)
				}
				if last = f.DTS; track == 1 {
					if f.Key {
						passStart = f.PTS
					}
					continue
				}
				if drift := f.PTS - 80*ms - tc.soundStart - ticks(samples, rate); drift.Abs() > time.Microsecond {
					t.Fatalf("at %v the sound is %v from its sample count", f.PTS, drift)
				}
				samples += int64(len(f.Data) / 2)
				if startsPass := f.Key && len(f.Data) == 2*2048; startsPass && f.PTS-passStart != tc.soundStart {
					t.Fatalf("at %v the sound starts %v after the picture", f.PTS, f.PTS-passStart)
				}
			}
		})
	}
}

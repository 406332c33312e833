package sender

import (
	"errors"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

var (
	epoch  = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	stereo = media.Format{Kind: media.Audio, Codec: media.L16, ClockRate: 44100, Channels: 2}
	vp8    = media.Format{Kind: media.Video, Codec: media.VP8, ClockRate: 90000}
)

// programme returns a reader of 5 s of both tracks, with times rounded to milliseconds as a container's are.
func programme() func() (int, media.Frame, error) {
	var blocks, pictures time.Duration
	return func() (int, media.Frame, error) {
		sound, picture := (blocks * 1024 * time.Second / 44100).Round(time.Millisecond), pictures*40*time.Millisecond
		switch {
		case min(sound, picture) >= 5*time.Second:
			return 0, media.Frame{}, io.EOF
		case sound <= picture:
			blocks++
			return 0, media.Frame{PTS: sound, DTS: sound, Duration: 1024 * time.Second / 44100, Data: make([]byte, 4*1024)}, nil
		}
		pictures++
		return 1, media.Frame{PTS: picture, DTS: picture, Data: make([]byte, 2000)}, nil
	}
}

// simulate runs the programme in simulated time and passes on each datagram.
func simulate(t *testing.T, limit time.Duration, sent func(at time.Duration, d datagram)) {
	t.Helper()
	p, err := newPacer([]media.Format{stereo, vp8}, false, limit, rand.New(rand.NewPCG(1, 0)))
	if err != nil {
		t.Fatal(err)
	}
	read := programme()
	for now := epoch; ; {
		for p.hungry(now) {
			if track, f, err := read(); errors.Is(err, io.EOF) {
				p.end()
			} else if err := p.push(now, track, f); err != nil {
				t.Fatal(err)
			}
		}
		due, next, done := p.poll(now)
		for _, d := range due {
			sent(now.Sub(epoch), d)
		}
		if done {
			return
		}
		now = next
	}
}

func TestPacketsLeaveWhenTheirReportsSayTheyWereCaptured(t *testing.T) {
	var origin [2]uint32
	var reports, pictures [2]int
	var nextSample uint32
	rates := [2]time.Duration{44100, 90000}
	simulate(t, 0, func(at time.Duration, d datagram) {
		var timestamp uint32
		if d.control {
			packets, err := rtcp.Unmarshal(d.data)
			if err != nil {
				t.Fatal(err)
			}
			timestamp = packets[0].(*rtcp.SenderReport).RTPTime
			if reports[d.track]++; reports[d.track] == 1 {
				origin[d.track] = timestamp
			}
		} else {
			var p rtp.Packet
			if err := p.Unmarshal(d.data); err != nil || reports[d.track] == 0 || len(p.Payload) > 1200 {
				t.Fatalf("at %v: %d bytes after %d reports, %v", at, len(p.Payload), reports[d.track], err)
			}
			if timestamp = p.Timestamp; p.Marker {
				pictures[d.track]++
			}
			if d.track == 0 {
				if timestamp-origin[0] != nextSample {
					t.Fatalf("at %v the sound skips from sample %d to %d", at, nextSample, timestamp-origin[0])
				}
				nextSample += uint32(len(p.Payload) / 4)
			}
		}
		if captured := time.Duration(timestamp-origin[d.track]) * time.Second / rates[d.track]; (captured - at).Abs() > time.Millisecond {
			t.Fatalf("track %d: a timestamp of %v left at %v", d.track, captured, at)
		}
	})
	if pictures[1] != 125 || nextSample != 216*1024 || min(reports[0], reports[1]) < 4 {
		t.Errorf("%d pictures, %d samples, %v reports", pictures[1], nextSample, reports)
	}
}

func TestDuration(t *testing.T) {
	var last time.Duration
	simulate(t, time.Second, func(at time.Duration, d datagram) {
		if !d.control {
			last = at
		}
	})
	if last < 960*time.Millisecond || last >= time.Second {
		t.Errorf("the last packet left at %v", last)
	}
}

package sender

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/media"
)

const ms = time.Millisecond

var (
	pcmu       = media.Format{Kind: media.Audio, Codec: media.PCMU, ClockRate: 8000, Channels: 1}
	opusFormat = media.Format{Kind: media.Audio, Codec: media.Opus, ClockRate: 48000, Channels: 2, PayloadType: 97}
	vp8        = media.Format{Kind: media.Video, Codec: media.VP8, ClockRate: media.VideoClockRate, PayloadType: 96}
)

func frame(at time.Duration, data []byte) media.Frame {
	return media.Frame{PTS: at, DTS: at, Data: data}
}

func cutAll(t *testing.T, f media.Format, frames ...media.Frame) []packet {
	t.Helper()
	c, err := newCutter(f, false)
	if err != nil {
		t.Fatal(err)
	}
	var all []packet
	for _, f := range frames {
		packets, err := c.cut(f)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, packets...)
	}
	return append(all, c.flush(never)...)
}

func TestPCMIsSampleExactDespiteRoundedTimes(t *testing.T) {
	for _, c := range []struct {
		codec                                media.Codec
		rate, channels, sampleSize, inPacket int
	}{
		{media.PCMA, 8000, 1, 1, 160},
		{media.L16, 44100, 2, 4, 220},
		{media.L24, 48000, 8, 24, 48},
		{media.L24, 96000, 8, 24, 50},
	} {
		var frames []media.Frame
		var sound, sent []byte
		for i := range 200 {
			data := bytes.Repeat([]byte{byte(i)}, 1024*c.sampleSize)
			frames = append(frames, frame((time.Duration(i)*1024*time.Second/time.Duration(c.rate)).Round(ms), data))
			sound = append(sound, data...)
		}
		for i, p := range cutAll(t, media.Format{Kind: media.Audio, Codec: c.codec, ClockRate: c.rate, Channels: c.channels}, frames...) {
			if p.timestamp != int64(i*c.inPacket) || p.timestamp != int64(len(sent)/c.sampleSize) || p.marker != (i == 0) {
				t.Fatalf("%+v: packet %d has timestamp %d and marker %t", c, i, p.timestamp, p.marker)
			}
			sent = append(sent, p.payload...)
		}
		if !bytes.Equal(sent, sound) {
			t.Errorf("%+v: the sound changed", c)
		}
	}
}

func TestGapsAndOverlaps(t *testing.T) {
	type stamp struct {
		timestamp int64
		size      int
		marker    bool
	}
	pcm, opus20ms := make([]byte, 200), []byte{0xf8}
	for name, c := range map[string]struct {
		format media.Format
		frames []media.Frame
		want   []stamp
	}{
		"a gap in PCM": {
			pcmu, []media.Frame{frame(0, pcm), frame(time.Second, pcm)},
			[]stamp{{0, 160, true}, {160, 40, false}, {8000, 160, true}, {8160, 40, false}},
		},
		"an overlap in PCM": {
			pcmu, []media.Frame{frame(0, pcm), frame(15*ms, pcm)},
			[]stamp{{0, 160, true}, {160, 160, false}},
		},
		"rounding, an overlap and a gap in Opus": {
			opusFormat, []media.Frame{frame(0, opus20ms), frame(21*ms, opus20ms), frame(25*ms, opus20ms), frame(100*ms, opus20ms)},
			[]stamp{{0, 1, true}, {960, 1, false}, {4800, 1, true}},
		},
	} {
		var got []stamp
		for _, p := range cutAll(t, c.format, c.frames...) {
			got = append(got, stamp{p.timestamp, len(p.payload), p.marker})
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

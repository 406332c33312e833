package broadcast

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/pion/opus"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

var jpeg = media.Format{Kind: media.Video, Codec: media.JPEG, ClockRate: media.VideoClockRate}

// A tone starts as a picture is played. Another library decodes the Opus, and must find the tone at the picture's timestamp.
func TestAJPEGIsStampedWithItsSound(t *testing.T) {
	for _, f := range []media.Format{
		{Kind: media.Audio, Codec: media.L16, ClockRate: 44100, Channels: 1},
		{Kind: media.Audio, Codec: media.L24, ClockRate: 96000, Channels: 2},
		{Kind: media.Audio, Codec: media.PCMA, ClockRate: 8000, Channels: 2},
	} {
		h := oldHub()
		pictures, stop, err := h.WatchJPEG(1)
		must(t, err)
		v := &viewer{hub: h, queue: make(chan unit, 100), end: func() {}}
		v.join()
		const onset = 33 // in blocks of 10 ms
		for n := range 2 * onset {
			played := h.epoch.Add(time.Second + time.Duration(n)*11*ms) // the playback clock is slowing
			block := make([]float32, f.ClockRate/100*f.Channels)
			for i := 0; n >= onset && i < len(block); i++ {
				block[i] = float32(0.5 * math.Sin(2*math.Pi*1000*float64(i/f.Channels)/float64(f.ClockRate)))
			}
			h.Sound(1, f, &rtp.Packet{}, played)
			if h.Samples(f, block, played); n == onset {
				h.Picture(2, jpeg, media.Frame{Key: true, Data: []byte("picture")}, played)
				h.stopPicture() // or the sound would wait for ffmpeg, where there is one
			}
		}
		decoder, err := opus.NewDecoderWithOutput(opusRate, 1)
		must(t, err)
		heard, out := time.Duration(0), make([]float32, opusRate/packetsPerSecond)
		for heard == 0 && len(v.queue) > 0 {
			u := <-v.queue
			_, err := decoder.DecodeToFloat32(u.payloads[0], out)
			must(t, err)
			if i := slices.IndexFunc(out, func(s float32) bool { return s > 0.2 }); i >= 0 {
				heard = u.at + time.Duration(i)*time.Second/opusRate
			}
		}
		if ticks := int32((<-pictures).Timestamp - h.clock(opusRate).At(h.epoch.Add(heard))); max(ticks, -ticks) > opusRate/1000 || !h.Status().JPEG {
			t.Errorf("%s: the picture is %d samples after its sound; %+v", f.Codec, ticks, h.Status())
		}
		stop()
		h.Close()
	}
}

func TestPagesAndTheirBacklogsAreBounded(t *testing.T) {
	h := NewHub()
	defer h.Close()
	pictures, stop, err := h.WatchJPEG(1)
	must(t, err)
	for n := range 3 * jpegBacklog {
		h.Picture(2, jpeg, media.Frame{Key: true, Data: []byte("picture")}, h.epoch.Add(time.Duration(n)*40*ms))
	}
	if _, _, err := h.WatchJPEG(1); err == nil || len(pictures) != jpegBacklog {
		t.Errorf("%d pictures wait, and a page past the limit gets %v", len(pictures), err)
	}
	if skipped := h.Status().Skipped; skipped != (Skipped{JPEG: 2 * jpegBacklog}) {
		t.Errorf("skipped %+v", skipped)
	}
	stop()
	_, _, err = h.WatchJPEG(1)
	must(t, err)
}

package broadcast

import (
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

const ms = time.Millisecond

var (
	pcmu = media.Format{Kind: media.Audio, Codec: media.PCMU, ClockRate: 8000, Channels: 1}
	vp8  = media.Format{Kind: media.Video, Codec: media.VP8, ClockRate: media.VideoClockRate}
)

// play gives the hub the nth 20 ms of a sender: a packet of sound, and every other time a picture, of which each 25th is a key frame.
func play(h *Hub, sender uint32, n, pictureSize int, at time.Time) {
	h.Sound(sender, pcmu, &rtp.Packet{Header: rtp.Header{Timestamp: sender<<20 + 160*uint32(n)}, Payload: make([]byte, 160)}, at)
	if n%2 == 0 {
		h.Picture(sender+1, vp8, media.Frame{PTS: time.Duration(n) * 20 * ms, Key: n%50 == 0, Data: make([]byte, pictureSize)}, at)
	}
}

// oldHub returns a hub whose epoch is an hour ago, so that what is played near then is not held.
func oldHub() *Hub {
	h := NewHub()
	h.epoch = h.epoch.Add(-time.Hour)
	return h
}

// watching returns a hub that is playing, and viewers of it that do not read their queues.
func watching(queues ...int) (*Hub, []*viewer) {
	h := oldHub()
	play(h, 2, 0, 100, h.epoch)
	var viewers []*viewer
	for _, size := range queues {
		v := &viewer{hub: h, lineup: h.lineup, queue: make(chan unit, size)}
		v.end = func() { delete(h.viewers, v) }
		v.join()
		viewers = append(viewers, v)
	}
	return h, viewers
}

func TestSoundIsUnbrokenAndThePictureStaysWithIt(t *testing.T) {
	h, viewers := watching(1000)
	at := h.epoch
	for n := 1; n < 100; n++ {
		at = at.Add(23 * ms) // the playback clock is slowing
		play(h, 2, n, 100, at)
	}
	for n := range 100 { // another sender, after a pause
		play(h, 4, n, 100, at.Add(3*time.Second+time.Duration(n)*20*ms))
	}
	var sound time.Duration
	var breaks, pictures int
	for v := viewers[0]; len(v.queue) > 0; {
		u := <-v.queue
		if !u.video {
			if u.at-sound != 20*ms {
				breaks++
			}
			sound = u.at
		} else if pictures++; u.at != sound {
			t.Fatalf("a picture is at %v, and its sound at %v", u.at, sound)
		}
	}
	if breaks != 1 || pictures != 99 || len(h.viewers) != 1 {
		t.Errorf("%d breaks in the sound, %d pictures, %d viewers", breaks, pictures, len(h.viewers))
	}
}

// A speaker takes its sound ahead of time, and a browser would play that as much before the picture.
func TestSoundThatIsGivenEarlyLeavesWithItsPicture(t *testing.T) {
	h, viewers := watching(10)
	defer h.Close()
	heard := time.Now().Add(60 * ms)
	play(h, 2, 1, 100, heard)
	if <-viewers[0].queue; time.Now().Before(heard) {
		t.Errorf("it left %v early", time.Until(heard))
	}
}

func TestASlowViewerLosesOnlyItsOwnPicturesUpToAKeyFrame(t *testing.T) {
	h, viewers := watching(10, 1000)
	slow, fast := viewers[0], viewers[1]
	for n := 1; n <= 50; n++ {
		play(h, 2, n, 100, h.epoch.Add(time.Duration(n)*20*ms))
		for n >= 30 && n < 50 && len(slow.queue) > 0 {
			if u := <-slow.queue; n > 30 && u.video {
				t.Fatalf("the picture at %v needs one that was left out", u.at)
			}
		}
	}
	if <-slow.queue; len(slow.queue) != 1 || !(<-slow.queue).key || len(fast.queue) != 75 {
		t.Errorf("no key frame for the slow viewer, or %d units for the other", len(fast.queue))
	}
	const taken = 10 + 20 + 1 // what fitted its queue, the sound once it was reading, and the key frame
	if skipped := h.Status().Skipped; skipped != (Skipped{WebRTC: 75 - taken}) {
		t.Errorf("skipped %+v", skipped)
	}
}

func TestWhatCannotBeCarriedIsSaid(t *testing.T) {
	for codec, want := range map[media.Codec]string{
		"AV1":      "There is no picture here, as it is in AV1, which cannot be converted.",
		media.H265: "There is no picture here, as it is in H.265, which cannot be converted.",
		media.MP2T: "There is no picture or sound here, as they are in MPEG-TS, which cannot be converted. --record keeps them.",
	} {
		h, _ := watching(10)
		h.Picture(9, media.Format{Kind: media.Video, Codec: codec}, media.Frame{}, h.epoch)
		if s := h.Status(); s.Video != "" || s.Audio != media.PCMU || s.Viewers != 0 || len(s.Notes) != 1 || s.Notes[0] != want {
			t.Errorf("%+v", s)
		}
	}
}

func TestATrackOfAnEarlierSenderIsWithdrawn(t *testing.T) {
	// sound and picture play one track for 10 s.
	sound := func(h *Hub, stream uint32) {
		for n := 1; n <= 10; n++ {
			h.Sound(stream, pcmu, &rtp.Packet{Payload: make([]byte, 160)}, h.epoch.Add(time.Duration(n)*time.Second))
		}
	}
	picture := func(h *Hub, stream uint32) {
		for n := 1; n <= 10; n++ {
			h.Picture(stream, vp8, media.Frame{Key: true, Data: []byte{0}}, h.epoch.Add(time.Duration(n)*time.Second))
		}
	}
	for name, tc := range map[string]struct {
		play         func(*Hub, uint32)
		stream       uint32
		audio, video media.Codec
	}{
		"a still picture stays":  {sound, 2, media.PCMU, media.VP8},
		"so does silent sound":   {picture, 3, media.PCMU, media.VP8},
		"another has no picture": {sound, 8, media.PCMU, ""},
		"another has no sound":   {picture, 9, "", media.VP8},
	} {
		h, _ := watching()
		tc.play(h, tc.stream)
		if s := h.Status(); s.Audio != tc.audio || s.Video != tc.video {
			t.Errorf("%s: %+v", name, s)
		}
		if play(h, 10, 0, 100, h.epoch.Add(time.Minute)); h.sound.codec == "" || h.picture.codec == "" {
			t.Errorf("%s: a track does not come back", name)
		}
	}
}

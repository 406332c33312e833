package receiver

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/audio"
)

// fill makes the sound of a stream a constant µ-law code.
func (s script) fill(ssrc, code byte) {
	for _, d := range s {
		if len(d.Data) == 12+320 && d.Data[11] == ssrc && d.session == 0 {
			copy(d.Data[12:], slices.Repeat([]byte{code}, 320))
		}
	}
}

func TestSendersAreMixedOrOneIsChosen(t *testing.T) {
	const first, second = 1980.0 / 32768, 924.0 / 32768
	for sender, want := range map[string]float64{"": first + second, "0x0000001": first, "b": second, "192.0.2.1": first + second} {
		var s script
		s.send(0, 1, "a", 0, 10*ms)
		s.send(0, 3, "b", 0, 20*ms)
		s.fill(1, 0xbf)
		s.fill(3, 0xcf)
		var mix []float32
		r := s.play(t, Config{Sender: sender, Mix: audio.Format{Rate: 48000, Channels: 2}, Hear: func(samples []float32) error {
			mix = append(mix, samples...)
			return nil
		}})
		if length := time.Duration(len(mix)/2) * time.Second / 48000; (length - 7*time.Second).Abs() > 20*ms {
			t.Errorf("%q: %v of sound in 7 s", sender, length)
		}
		if got := float64(mix[2*2*48000+1]); math.Abs(got-want) > 1e-4 || mix[len(mix)-1] != 0 {
			t.Errorf("%q: heard %v, want %v", sender, got, want)
		}
		for _, stream := range r.Report().Streams {
			if stream.Played != 100 || stream.Sound.Concealed > 0 {
				t.Errorf("%q: %+v, %+v", sender, stream, stream.Sound)
			}
		}
	}
}

func TestThePictureFollowsRenderedSound(t *testing.T) {
	for _, delays := range [][2]time.Duration{{10 * ms, 70 * ms}, {70 * ms, 10 * ms}} {
		var s script
		s.send(0, 1, "a", 0, delays[0])
		s.send(1, 2, "a", 0, delays[1])
		report := s.play(t, Config{AVOffset: 30 * ms, Mix: audio.Format{Rate: 44100, Channels: 1}}).Report()
		if got := report.Sync[0].Playout; math.Abs(got.Recent+30) > 2 {
			t.Errorf("%v: skew %+v, want -30", delays, got)
		}
	}
}

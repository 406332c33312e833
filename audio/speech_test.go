package audio

import (
	"errors"
	"io"
	"math"
	"math/cmplx"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/dsp/window"

	"github.com/avsync/avsync/internal/media/source"
	"github.com/avsync/avsync/internal/testenv"
)

const passage = `The harbour wakes before the town does. Boats come in one by one, low in the water, and the gulls follow them.
By seven the market is loud with prices, and by nine there is nothing left but ice and wet stone.
Visitors who arrive at noon often ask where all the fish have gone, and are told to set an earlier alarm.`

// speak returns the payloads of the passage, in packets of 20 ms for Opus.
func speak(t *testing.T, voice string, encoding ...string) (payloads [][]byte) {
	t.Helper()
	testenv.Need(t, "espeak-ng", "ffmpeg")
	wav, mkv := filepath.Join(t.TempDir(), "a.wav"), filepath.Join(t.TempDir(), "a.mkv")
	for _, line := range [][]string{{"espeak-ng", "-v", voice, "-w", wav, passage}, slices.Concat([]string{"ffmpeg", "-i", wav}, encoding, []string{mkv})} {
		if out, err := exec.Command(line[0], line[1:]...).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	src, err := source.Open(t.Context(), mkv, source.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = src.Close() }()
	for {
		_, f, err := src.Read()
		if errors.Is(err, io.EOF) {
			return payloads
		} else if err != nil {
			t.Fatal(err)
		}
		payloads = append(payloads, f.Data)
	}
}

// spectralDistance is the mean log-spectral distance in decibels up to 4 kHz,
// over frames of 20 ms. Levels 60 dB below full scale count as equal.
func spectralDistance(a, b []float32, rate int) float64 {
	n := rate / 50
	fft, frame := fourier.NewFFT(n), make([]float64, n)
	spectrum := func(x []float32) (levels [80]float64) {
		for i := range frame {
			frame[i] = float64(x[i])
		}
		for i, c := range fft.Coefficients(nil, window.Hann(frame))[:len(levels)] {
			levels[i] = 20 * math.Log10(4*cmplx.Abs(c)/float64(n)+1e-3)
		}
		return levels
	}
	var total, frames float64
	for at := 0; at+n <= len(a); at += n / 2 {
		var sum float64
		x, y := spectrum(a[at:]), spectrum(b[at:])
		for i := range x {
			sum += (x[i] - y[i]) * (x[i] - y[i])
		}
		total, frames = total+math.Sqrt(sum/float64(len(x))), frames+1
	}
	return total / frames
}

func TestConcealmentBeatsSilenceAndRepetition(t *testing.T) {
	for _, tc := range []struct {
		voice    string
		codec    Codec
		rate     int
		encoding []string
	}{
		{"en", PCMA, 8000, []string{"-ar", "8000", "-c:a", "pcm_alaw"}},
		{"en+f3", L16, 16000, []string{"-ar", "16000", "-c:a", "pcm_s16le"}},
		{"en", L16, 48000, []string{"-ar", "48000", "-c:a", "pcm_s16le"}},
		{"en+f3", Opus, 48000, []string{"-c:a", "libopus"}},
	} {
		payloads, format := speak(t, tc.voice, tc.encoding...), Format{tc.rate, 1}
		if size := map[Codec]int{PCMA: 1, L16: 2}[tc.codec] * tc.rate / 50; size > 0 {
			payloads = slices.Collect(slices.Chunk(slices.Concat(payloads...), size))
			payloads = payloads[:len(payloads)-1]
		}
		const settling = 16 * sec
		loss, lost := lossy(), make([]bool, len(payloads))
		for i := 1; i < len(lost); i++ {
			lost[i] = loss(sec, nil) < 0
		}
		// play sends the speech once the clock has settled, so that nothing but loss differs.
		play := func(lost []bool) []float32 {
			r := &rig{Config: Config{Codec: tc.codec, Input: format}, signal: ramp, path: func(sent time.Duration, p *rtp.Packet) time.Duration {
				i := int((sent - settling + ms) / (20 * ms))
				if p.Payload = payloads[min(max(i, 0), len(payloads)-1)]; i >= 0 && i < len(lost) && lost[i] {
					return -1
				}
				return 0
			}}
			r.start(t).run(settling)
			return r.run(time.Duration(len(payloads)) * 20 * ms)
		}
		// patch puts silence, or the packet before, in place of each lost one.
		patch := func(lost []bool, repeat bool) (out []float32) {
			decode, _ := NewDecoder(tc.codec, format)
			last := make([]float32, tc.rate/50)
			for i, payload := range payloads {
				if i >= len(lost) || !lost[i] {
					last, _ = decode(payload)
				} else if !repeat {
					clear(last)
				}
				out = append(out, last...)
			}
			return out
		}
		ours, original := spectralDistance(play(nil), play(lost), tc.rate), patch(nil, false)
		silence, repetition := spectralDistance(original, patch(lost, false), tc.rate), spectralDistance(original, patch(lost, true), tc.rate)
		t.Logf("%s as %s at %d Hz: %.3f dB, against %.3f for silence and %.3f for repetition", tc.voice, tc.codec, tc.rate, ours, silence, repetition)
		if ours == 0 || ours >= min(silence, repetition) {
			t.Error("concealment is not the nearest")
		}
	}
}

package audio

import (
	"bytes"
	"math"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestG722AgreesWithFFmpeg(t *testing.T) {
	if _, err := exec.LookPath("ffmpeg"); err != nil {
		t.Skip(err)
	}
	ffmpeg := func(in []byte, args string) []byte {
		cmd := exec.Command("ffmpeg", strings.Fields("-v error "+args+" -")...)
		cmd.Stdin = bytes.NewReader(in)
		out, err := cmd.Output()
		if err != nil {
			t.Fatal(err)
		}
		return out
	}
	coded := ffmpeg(nil, "-f lavfi -i aevalsrc=0.2*t*sin(2*PI*1900*t*t)+0.1*random(0)*sin(5*t):s=16000:d=2 -f g722")
	want := ffmpeg(coded, "-f g722 -i - -f s16le")
	decode, _ := NewDecoder(G722, g722Format)
	var got []byte
	for payload := range slices.Chunk(coded, 160) {
		samples, _ := decode(payload)
		got = AppendPCM(got, samples, 16)
	}
	// ffmpeg rounds as the standard does, so nothing may differ.
	if !bytes.Equal(got, want) || len(got) != 64000 {
		t.Errorf("%d bytes differ from ffmpeg's %d", len(got), len(want))
	}
}

func TestAConvertedDecoderKeepsLengthAndPitch(t *testing.T) {
	from, to, at := Format{8000, 1}, Format{44100, 2}, 0
	d := decoder{decode: func([]byte) (samples []float32, _ error) {
		for range 160 {
			samples, at = append(samples, float32(math.Sin(2*math.Pi*400*float64(at)/8000))), at+1
		}
		return samples, nil
	}}.convert(from, to)
	var sound []float32
	for range 50 {
		samples, _ := d.decode(nil)
		sound = append(sound, samples...)
	}
	if n := len(sound) / 2; n < 44090 || n > 44110 {
		t.Errorf("%d samples in a second", n)
	}
	for i := 1000; i < len(sound)/2; i++ {
		if want := math.Sin(2 * math.Pi * 400 * (float64(i)/44100 - (kernelReach+1.0)/8000)); math.Abs(float64(sound[2*i+1])-want) > 1e-3 {
			t.Fatalf("sample %d is %v, want %v", i, sound[2*i+1], want)
		}
	}
}

func FuzzG722(f *testing.F) {
	f.Add([]byte("\xfa\x20\x84\x04"), uint8(200))
	f.Fuzz(func(t *testing.T, payload []byte, repeats uint8) {
		decode, _ := NewDecoder(G722, g722Format)
		for range int(repeats) + 1 { // the predictors take long to reach their limits
			samples, err := decode(payload)
			if err != nil || len(samples) != 2*len(payload) || slices.ContainsFunc(samples, func(v float32) bool { return v < -1 || v > 1 }) {
				t.Fatalf("%v, %v", samples, err)
			}
		}
	})
}

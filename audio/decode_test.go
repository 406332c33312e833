package audio

import (
	"slices"
	"testing"
)

func TestPCM(t *testing.T) {
	for codec, tc := range map[Codec]struct {
		payload []byte
		want    []float32
	}{
		PCMU: {[]byte{0xff, 0x00}, []float32{0, -32124.0 / 32768}},
		PCMA: {[]byte{0xd5, 0x2a}, []float32{8.0 / 32768, -32256.0 / 32768}},
		L16:  {[]byte{0x40, 0, 0xff, 0xff}, []float32{0.5, -1.0 / 32768}},
		L24:  {[]byte{0x80, 0, 0, 0xff, 0xff, 0xff}, []float32{-1, -1.0 / 8388608}},
	} {
		d, err := NewDecoder(codec, Format{8000, 2})
		if err != nil {
			t.Fatal(err)
		}
		if got, err := d(tc.payload); err != nil || !slices.Equal(got, tc.want) {
			t.Errorf("%s: %v, %v; want %v", codec, got, err, tc.want)
		}
		if _, err := d(tc.payload[1:]); err == nil {
			t.Errorf("%s: a partial sample was accepted", codec)
		}
	}
}

func FuzzOpus(f *testing.F) {
	f.Add([]byte{0xf8, 0xff, 0xfe})
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, payload []byte) {
		d, err := NewDecoder(Opus, Format{48000, 2})
		if err != nil {
			t.Fatal(err)
		}
		if out, err := d(payload); err == nil && len(out)%(2*120) != 0 {
			t.Errorf("%d samples are not a whole number of 2.5 ms frames", len(out))
		}
	})
}

package audio

import (
	"math"
	"slices"
	"testing"
	"time"
)

// generator is a source that notes when it is told that its sample 0 is heard.
type generator struct {
	format Format
	signal signal
	pulled int64
	origin time.Time
}

func (g *generator) Format() Format { return g.format }

func (g *generator) Pull(now time.Time, latency time.Duration, out []float32) {
	g.origin = now.Add(latency - g.format.duration(int(g.pulled)))
	for i := range out {
		out[i] = g.signal(g.pulled+int64(i/g.format.Channels), i%g.format.Channels)
	}
	g.pulled += int64(len(out) / g.format.Channels)
}

func TestMixer(t *testing.T) {
	m, err := NewMixer(Format{48000, 2})
	if err != nil {
		t.Fatal(err)
	}
	low := &generator{format: Format{8000, 1}, signal: tone(440, 8000)}
	high := &generator{format: Format{48000, 4}, signal: func(_ int64, c int) float32 { return float32(c) / 10 }}
	m.Add(low)
	m.Add(high)
	out := make([]float32, 2*480)
	for i := range 100 {
		m.Pull(epoch.Add(time.Duration(i)*10*ms), 50*ms, out)
	}
	for i, v := range out {
		if want := tone(440, 48000)(int64(99*480+i/2), 0) + []float32{0.1, 0.2}[i%2]; math.Abs(float64(v-want)) > 1e-3 {
			t.Fatalf("sample %d is %v, want %v", i, v, want)
		}
	}
	if off := low.origin.Sub(epoch) - 50*ms; off.Abs() > ms/4 {
		t.Errorf("the resampled source is told a latency that is %v off", off)
	}
	m.Remove(low)
	m.Remove(high)
	if m.Pull(epoch, 0, out); slices.Max(out) != 0 {
		t.Error("removed sources are heard")
	}
}

func TestAppendPCM(t *testing.T) {
	samples := []float32{0.5, -1.0 / (1 << 15), 2, -2}
	for bits, want := range map[int][]byte{
		16: {0, 0x40, 0xff, 0xff, 0xff, 0x7f, 0, 0x80},
		24: {0, 0, 0x40, 0, 0xff, 0xff, 0xff, 0xff, 0x7f, 0, 0, 0x80},
	} {
		if got := AppendPCM(nil, samples, bits); !slices.Equal(got, want) {
			t.Errorf("%d bits: % x", bits, got)
		}
	}
}

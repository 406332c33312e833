package transcode

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/avsync/avsync/audio"
)

func TestSoundIsSteeredToItsTimeWithoutAClick(t *testing.T) {
	const rate, pull, hertz = 48000, 480, 1000
	tone := func(sample float64) float64 { return math.Sin(2 * math.Pi * hertz * sample / rate) }
	for name, tc := range map[string]struct{ offset, drift float64 }{"12 ms late": {576, 0}, "12 ms early": {-576, 0}, "drifting": {0, 200e-6}} {
		var h helm
		random, cursor, out := rand.New(rand.NewPCG(1, 1)), 0, make([]float32, 2*pull)
		for n := range 1000 {
			want := tc.offset + float64(n*pull)*(1+tc.drift)
			if late := want - float64(cursor); n > 300 && math.Abs(late) > 0.2e-3*rate {
				t.Fatalf("%s: after %d pulls it is %.0f samples late", name, n, late)
			}
			in := h.plan(int(want+10*random.NormFloat64())-cursor, len(out), audio.Format{Rate: rate, Channels: 2})
			for i := range len(in) / 2 {
				in[2*i], in[2*i+1] = float32(tone(float64(cursor+i))), 0.5
			}
			stretch(out, in, 2)
			for i := range pull {
				if at := float64(cursor) + float64(i*len(in))/float64(len(out)); math.Abs(float64(out[2*i])-tone(at)) > 0.003 || math.Abs(float64(out[2*i+1])-0.5) > 1e-6 {
					t.Fatalf("%s: sample %d of pull %d is %v, want %v", name, i, n, out[2*i:][:2], tone(at))
				}
			}
			cursor += len(in) / 2
		}
	}
}

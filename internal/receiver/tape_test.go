package receiver

import (
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

func TestAudioTapeHoldsWhatWasHeard(t *testing.T) {
	const ms = time.Millisecond
	var got []float32
	tape := audioTape{
		rate: 1000, channels: 1,
		decode: func(p []byte) ([]float32, error) { return slices.Repeat([]float32{float32(p[0])}, 5), nil },
		write: func(at time.Duration, samples []float32) error {
			if want := time.Duration(100+len(got)) * ms; (at - want).Abs() > time.Microsecond {
				t.Errorf("block at %v, want %v", at, want)
			}
			got = append(got, samples...)
			return nil
		},
	}
	// On time; slightly late; after a gap; after the clock moved 3 ms ahead.
	for i, at := range []time.Duration{100 * ms, 106 * ms, 114 * ms, 116 * ms} {
		if err := tape.play(at, playout.Frame{Packets: []*rtp.Packet{{Payload: []byte{byte(i + 1)}}}}); err != nil {
			t.Fatal(err)
		}
	}
	if want := []float32{1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 0, 0, 0, 0, 3, 3, 3, 3, 3, 4, 4}; !slices.Equal(got, want) {
		t.Errorf("recorded %v, want %v", got, want)
	}
}

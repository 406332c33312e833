package audio

import (
	"bytes"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

// The call is quiet PCMU, in which 1, 1 and # are dialled. The first packet of the # is lost.
func TestDigitsAreReportedAndNotHeard(t *testing.T) {
	const quiet = 0xef
	for name, cfg := range map[string]Config{
		"zero":        {},
		"plain":       {Codec: PCMU},
		"media type":  {Codec: "audio/pcmu"},
		"not listed":  {Codec: PCMU, PayloadTypes: map[uint8]Codec{0: PCMU}},
		"also listed": {Codec: PCMU, PayloadTypes: map[uint8]Codec{0: "audio/PCMU", 101: "audio/telephone-event"}},
	} {
		var digits string
		cfg.DTMF = func(digit rune, _ time.Time) { digits += string(digit) }
		buf, _ := playout.NewBuffer(playout.Config{})
		m := new(intermedia.Group).Add(buf)
		r, err := NewRenderer(m, cfg)
		if err != nil {
			t.Fatal(err)
		}
		var heard []float32
		for i := range uint32(100) {
			now := epoch.Add(time.Duration(i) * 20 * ms)
			p := &rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(i), Timestamp: 160 * i}, Payload: bytes.Repeat([]byte{quiet}, 160)}
			if code, dialled := map[uint32]byte{1: 1, 2: 1, 3: 11}[i/20]; dialled && i%20 < 7 {
				p.PayloadType, p.Marker, p.Timestamp, p.Payload = 101, i%20 == 0, 160*(i-i%20), []byte{code, 10, byte(i % 20), 160}
			}
			if i != 60 {
				m.Push(now, p)
			}
			out := make([]float32, r.Format().frames(20*ms)*r.Format().Channels)
			r.Pull(now, 0, out)
			heard = append(heard, out...)
		}
		level, peak := linear16(muLaw[2*quiet:]), max(slices.Max(heard), -slices.Min(heard))
		if last := heard[len(heard)-1]; digits != "11#" || peak > 4*level || math.Abs(float64(last/level-1)) > 0.05 {
			t.Errorf("%s: digits %q, a peak of %v, and %v at the end, where the level is %v", name, digits, peak, last, level)
		}
	}
}

func TestNewDecoderTakesAMediaType(t *testing.T) {
	if _, err := NewDecoder("audio/opus", Format{48000, 2}); err != nil {
		t.Error(err)
	}
}

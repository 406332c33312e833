package source

import (
	"encoding/binary"
	"math"
	"testing"
)

// soundDescription has two channels of 16 bits at 8 kHz.
func soundDescription(version uint16, rest string) []byte {
	b, _ := binary.Append(nil, binary.BigEndian, []uint16{4: version, 8: 2, 9: 16, 12: 8000, 13: 0})
	return append(b, rest...)
}

func TestSoundDescriptions(t *testing.T) {
	version2, _ := binary.Append(nil, binary.BigEndian, []uint32{1: uint32(math.Float64bits(96000) >> 32), 3: 6, 5: 32, 6: 1, 8: 0})
	for name, tc := range map[string]struct {
		body []byte
		want pcm
	}{
		"twos": {soundDescription(0, ""), pcm{rate: 8000, channels: 2, bits: 16, bigEndian: true}},
		"in32": {soundDescription(1, "enda\x00\x01"), pcm{rate: 8000, channels: 2, bits: 32}},
		"ipcm": {soundDescription(0, "pcmC\x00\x00\x00\x00\x01\x18"), pcm{rate: 8000, channels: 2, bits: 24}},
		"lpcm": {soundDescription(2, string(version2)), pcm{rate: 96000, channels: 6, bits: 32, float: true}},
		"mp4a": {soundDescription(0, ""), pcm{}},
	} {
		if got := parseSoundDescription(name, tc.body); got != tc.want {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func FuzzSoundDescription(f *testing.F) {
	f.Add("ipcm", soundDescription(0, "pcmC\x00\x00\x00\x00\x01\x18"))
	f.Fuzz(func(t *testing.T, name string, body []byte) {
		if p := parseSoundDescription(name, body); p.format().Codec != "" && p.frame(0, make([]byte, p.size())).Duration == 0 {
			t.Errorf("%+v gives no sound", p)
		}
	})
}

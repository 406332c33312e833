package source

import (
	"bytes"
	"encoding/binary"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/media"
)

func wav(tag, bits uint16, size uint32, samples ...byte) []byte {
	b := []byte("RIFF\x00\x00\x00\x00WAVELIST\x03\x00\x00\x00odd\x00fmt \x10\x00\x00\x00")
	b, _ = binary.Append(b, binary.LittleEndian, []uint16{tag, 1, 8000, 0, 0, 0, 0, bits})
	return append(binary.LittleEndian.AppendUint32(append(b, "data"...), size), samples...)
}

func TestWAV(t *testing.T) {
	for name, tc := range map[string]struct {
		file  []byte
		codec media.Codec
		want  []byte
	}{
		"8 bits":         {wav(1, 8, 2, 0x80, 0xff), media.L16, []byte{0, 0, 0x7f, 0}},
		"16 bits":        {append(wav(1, 16, 2, 1, 2), "LIST"...), media.L16, []byte{2, 1}},
		"unknown length": {wav(1, 24, 1<<32-1, 1, 2, 3), media.L24, []byte{3, 2, 1}},
		"32 bits":        {wav(1, 32, 4, 1, 2, 3, 4), media.L24, []byte{4, 3, 2}},
		"float":          {wav(3, 32, 4, 0, 0, 0, 0xbf), media.L24, []byte{0xc0, 0, 0}},
		"A-law":          {wav(6, 8, 1, 9), media.PCMA, []byte{9}},
		"µ-law":          {wav(7, 8, 1, 9), media.PCMU, []byte{9}},
	} {
		frames, err := readAll(t, save(t, tc.file), Options{}, time.Hour)
		if got := frames[tc.codec]; err != nil || len(got) != 1 || !bytes.Equal(got[0].Data, tc.want) {
			t.Errorf("%s: %v, %v", name, frames, err)
		}
	}
}

func FuzzWAV(f *testing.F) {
	f.Add(wav(1, 16, 2, 1, 2))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := readWAV(bytes.NewReader(data))
		if err != nil || c.tracks[0].format.Codec == "" {
			return
		}
		if frame, err := c.tracks[0].next(); err == nil && len(frame.Data) == 0 {
			t.Error("an empty frame")
		}
	})
}

package source

import (
	"encoding/binary"
	"testing"
)

func FuzzH264(f *testing.F) {
	f.Add([]byte{1, 0, 0, 0, 1, 1, 0, 1, 0x67, 1, 0, 1, 0x68}, []byte{0, 1, 0x65, 0, 9, 1})
	f.Fuzz(func(t *testing.T, record, sample []byte) {
		format, frame := h264Format(record)
		if format.Codec == "" {
			return
		}
		for data := frame(0, sample).Data; len(data) > 0; {
			end := 4 + int(binary.BigEndian.Uint32(data))
			if end > len(data) {
				t.Fatalf("a NAL unit runs past the end of %x", data)
			}
			data = data[end:]
		}
	})
}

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

func TestEveryParameterSetOfARecordIsKept(t *testing.T) {
	f, _ := h264Format([]byte("\x01\x42\x00\x0d\xff\xe1\x00\x05\x67\x42\x00\x0d\x80\x02\x00\x02\x68\x80\x00\x02\x68\x40"))
	if len(f.SPS) != 1 || len(f.PPS) != 2 || string(f.PPS[1]) != "\x68\x40" {
		t.Errorf("%x, %x", f.SPS, f.PPS)
	}
}

package source

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/avsync/avsync/internal/media/payload"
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

func FuzzH265AndAAC(f *testing.F) {
	f.Add(append(make([]byte, 22), "\x01\x22\x00\x01\x00\x03\x44\x01\x80"...), []byte("\x03\x26\x01\x80"))
	f.Add([]byte("esds\x00\x00\x00\x00\x03\x19\x00\x01\x00\x04\x11\x40\x15\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x05\x02\x11\x88"), []byte{1})
	f.Fuzz(func(t *testing.T, record, sample []byte) {
		if format, frame := h265Format(record); format.Codec != "" {
			packetize, _ := payload.NewPacketizer(format, 256)
			payloads, _ := packetize(frame(0, sample).Data)
			if slices.ContainsFunc(payloads, func(p []byte) bool { return len(p) > 256 }) {
				t.Error("a payload is too large")
			}
		}
		if format, frame := aacFormat(aacConfig(record)); format.Codec != "" && frame(0, sample).Duration <= 0 {
			t.Errorf("%+v gives no sound", format)
		}
	})
}

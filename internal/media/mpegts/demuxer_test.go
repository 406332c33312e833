package mpegts

import (
	"bytes"
	"slices"
	"testing"
	"time"
)

// ts returns a packet, with a clock reference unless that is negative.
func ts(pid, counter byte, start bool, clock int64, payload string) []byte {
	b := []byte{0x47, 0, pid, 0x30 | counter, byte(packetSize - 5 - len(payload)), 0}
	if start {
		b[1] = 0x40
	}
	if clock >= 0 {
		b[5] = 0x10
		b = append(b, byte(clock>>25), byte(clock>>17), byte(clock>>9), byte(clock>>1), byte(clock<<7), 0)
	}
	return slices.Concat(b, bytes.Repeat([]byte{0xff}, packetSize-len(b)-len(payload)), []byte(payload))
}

func picture(pts int64) string {
	return "\x00\x00\x01\xe0\x00\x00\x80\x80\x05" + string([]byte{byte(pts>>29) | 0x21, byte(pts >> 22), byte(pts>>14) | 1, byte(pts >> 7), byte(pts<<1) | 1}) + "\x00\x00\x01\x65a"
}

// programme has pictures of H.264 around the wrap of the clock. The second has lost a packet, and the last has not ended.
var programme = slices.Concat(
	ts(0, 0, true, -1, "\x00\x00\xb0\x0d\x00\x01\xc1\x00\x00\x00\x01\xe0\x20 crc"),
	ts(0x20, 0, true, -1, "\x00\x02\xb0\x12\x00\x01\xc1\x00\x00\xe0\x21\xf0\x00\x1b\xe0\x21\xf0\x00 crc"),
	ts(0x21, 0, true, clockWrap-9000, picture(clockWrap-4500)), ts(0x21, 1, false, -1, "b"),
	ts(0x21, 2, true, -1, picture(0)), ts(0x21, 4, false, -1, "b"),
	ts(0x21, 5, true, -1, picture(4500)), ts(0x21, 6, false, -1, "b"),
	ts(0x21, 7, true, -1, picture(9000)),
)

func TestFramesAreWholeAndTimedAcrossTheWrap(t *testing.T) {
	var d Demuxer
	var due []time.Duration
	start := time.Now()
	d.Write(start, programme, func(f Frame) {
		if due = append(due, f.Due.Sub(start)); !f.Key || string(f.Data) != "\x00\x00\x00\x03\x65ab" {
			t.Errorf("%+v", f)
		}
	})
	if !slices.Equal(due, []time.Duration{50 * time.Millisecond, 150 * time.Millisecond}) || d.Broken != 1 {
		t.Errorf("frames at %v, and %d broken", due, d.Broken)
	}
}

func FuzzDemuxer(f *testing.F) {
	f.Add(programme)
	f.Add([]byte("\xff\xf1\x4c\x40\x01\x1f\xfc\x00\xff\xfd\x94\x00\x0b\x77"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var d Demuxer
		start := time.Now()
		for b := range slices.Chunk(data, packetSize) {
			d.Write(start, b, func(f Frame) {
				if f.Format.Kind == "" || f.Due.Before(start.Add(-10*time.Second)) {
					t.Errorf("%+v", f)
				}
			})
		}
		for _, streamType := range []uint8{2, 3, 0x0f, 0x1b, 0x24, 0x81} {
			split(codecOf(streamType, nil), data)
		}
	})
}

package red

import (
	"reflect"
	"testing"
)

// sample has copies that are 1,920 and 960 ticks old, all of payload type 111.
const sample = "\xef\x1e\x00\x01" + "\xef\x0f\x00\x02" + "\x6f" + "a" + "bb" + "ccc"

func TestParse(t *testing.T) {
	primary, copies, err := Parse([]byte(sample), nil)
	want := []Block{{111, 1920, []byte("a")}, {111, 960, []byte("bb")}, {111, 0, []byte("ccc")}}
	if copies = append(copies, primary); err != nil || !reflect.DeepEqual(copies, want) {
		t.Errorf("got %v, %v", copies, err)
	}
	for size := range len(sample) - len("ccc") {
		if _, _, err := Parse([]byte(sample[:size]), nil); err == nil {
			t.Errorf("took the first %d bytes", size)
		}
	}
}

func TestPlace(t *testing.T) {
	var n Numbering
	n.Add(65534, 0)
	n.Add(65535, 960)
	n.Add(2, 4*960)
	for timestamp, want := range map[uint32]uint16{2 * 960: 0, 3 * 960: 1} {
		if got, ok := n.Place(2, timestamp); !ok || got != want {
			t.Errorf("%d is placed at %d, %v", timestamp, got, ok)
		}
	}
	for _, timestamp := range []uint32{0, 480, 960, 4 * 960, 1<<32 - 960} {
		if got, ok := n.Place(2, timestamp); ok {
			t.Errorf("%d is in no gap, but is placed at %d", timestamp, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, payload []byte) {
		primary, copies, err := Parse(payload, nil)
		size := 1 + len(primary.Payload)
		for _, block := range copies {
			size += 4 + len(block.Payload)
		}
		if err == nil && size != len(payload) {
			t.Errorf("the blocks account for %d of %d bytes", size, len(payload))
		}
	})
}

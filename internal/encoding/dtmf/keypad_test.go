package dtmf

import (
	"strings"
	"testing"

	"github.com/pion/rtp"
)

func TestEachPressIsReportedOnce(t *testing.T) {
	event := func(sequence uint16, timestamp uint32, code byte) *rtp.Packet {
		return &rtp.Packet{Header: rtp.Header{SequenceNumber: sequence, Timestamp: timestamp}, Payload: []byte{code, 10, 0, 160}}
	}
	for name, c := range map[string]struct {
		packets []*rtp.Packet
		want    string
	}{
		"repeated":        {[]*rtp.Packet{event(0, 0, 1), event(1, 0, 1), event(1, 0, 1), event(9, 1600, 1)}, "11"},
		"held":            {[]*rtp.Packet{event(1, 8, 11), event(400, 8+longestSegment, 11)}, "#"},
		"overtaken":       {[]*rtp.Packet{event(65534, 1<<32-800, 1), event(1, 800, 2), event(65535, 1<<32-800, 1), event(2, 800, 2)}, "12"},
		"clock set back":  {[]*rtp.Packet{event(1, 80000, 1), event(50, 800, 2)}, "12"},
		"sender restarts": {[]*rtp.Packet{event(5000, 80000, 1), event(7, 800, 2)}, "12"},
		"no digits":       {[]*rtp.Packet{event(1, 0, 16), {Payload: []byte{1}}}, ""},
	} {
		var keypad Keypad
		var got []byte
		for _, p := range c.packets {
			if digit, ok := keypad.Press(p); ok {
				got = append(got, digit)
			}
		}
		if string(got) != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func FuzzKeypad(f *testing.F) {
	f.Add([]byte{1, 10, 0, 160}, []byte{11, 0x8a, 3, 32}, uint16(1), uint32(800))
	f.Fuzz(func(t *testing.T, first, second []byte, sequence uint16, timestamp uint32) {
		var keypad Keypad
		for _, p := range []*rtp.Packet{{Payload: first}, {Header: rtp.Header{SequenceNumber: sequence, Timestamp: timestamp}, Payload: second}} {
			if digit, ok := keypad.Press(p); ok && strings.IndexByte(digits, digit) != int(p.Payload[0]) {
				t.Errorf("%x is read as %q", p.Payload, digit)
			}
			if _, again := keypad.Press(p); again {
				t.Errorf("a copy of %x is another press", p.Payload)
			}
		}
	})
}

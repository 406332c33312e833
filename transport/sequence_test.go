package transport

import (
	"testing"

	"github.com/pion/rtp"
)

func TestSequenceCounts(t *testing.T) {
	for name, c := range map[string]struct {
		numbers []uint16
		want    Stats
	}{
		"nothing":                 {},
		"a gap":                   {[]uint16{1, 2, 5}, Stats{Packets: 3, Lost: 2}},
		"reordered over the wrap": {[]uint16{65534, 0, 65535, 1}, Stats{Packets: 4, Reordered: 1}},
		"the first is overtaken":  {[]uint16{0, 65535, 1}, Stats{Packets: 3, Reordered: 1}},
		"duplicates hide no loss": {[]uint16{1, 1, 3, 1, 3}, Stats{Packets: 2, Lost: 1, Duplicates: 3}},
		"strays":                  {[]uint16{1, 30000, 2, 30001, 3}, Stats{Packets: 3, Strays: 2}},
		"a jump ahead":            {[]uint16{1, 3, 30000, 30001, 30003}, Stats{Packets: 5, Lost: 2, Jumps: 1}},
		"a jump back":             {[]uint16{1000, 1001, 500, 501}, Stats{Packets: 4, Jumps: 1}},
		"a slot is used again":    {[]uint16{0, 2500, 4097, 4096}, Stats{Packets: 4, Lost: 4094, Reordered: 1}},
	} {
		var m Meter
		for i, n := range c.numbers {
			m.Add(epoch, &rtp.Header{SequenceNumber: n, Timestamp: uint32(i)})
		}
		if got := m.Stats(); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestASlowSecondPathIsNotARestart(t *testing.T) {
	var m Meter
	add := func(n int) { m.Add(epoch, &rtp.Header{SequenceNumber: uint16(n), Timestamp: uint32(48 * n)}) }
	for n := range 1000 {
		if n != 100 {
			add(n)
		}
		if n >= 300 {
			add(n - 300)
		}
	}
	if got, want := m.Stats(), (Stats{Packets: 1000, Duplicates: 699, Reordered: 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

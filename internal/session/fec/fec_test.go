package fec

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

// stream returns packets of many lengths and with any flags, whose numbers wrap.
func stream(seed uint64, n int) (packets [][]byte) {
	r := rand.New(rand.NewPCG(seed, 0))
	for i := range n {
		p := appendHeader(nil, byte(r.IntN(64)), byte(r.Uint32()), uint16(65500+i), r.Uint32(), 7)
		for range r.IntN(40) {
			p = append(p, byte(r.Uint32()))
		}
		packets = append(packets, p)
	}
	return packets
}

// carry gives a decoder the packets but for some, with the parity of those in protected, and returns what it recovers.
func carry(t *testing.T, packets, protected [][]byte, lost ...int) (recovered [][]byte) {
	t.Helper()
	e, d := NewEncoder(Matrix{Columns: 5, Rows: 4}, rand.New(rand.NewPCG(1, 2))), Decoder[uint32]{}
	for i, p := range packets {
		if !slices.Contains(lost, i) {
			recovered = append(recovered, d.Add(p)...)
		}
		column, row := e.Add(protected[i])
		for _, datagram := range [][]byte{column, row} {
			if parity, ok := Parse(datagram); ok {
				recovered = append(recovered, d.AddParity(parity.SSRC, parity)...)
			} else if datagram != nil {
				t.Fatalf("cannot parse %x", datagram)
			}
		}
	}
	return recovered
}

func TestRecovery(t *testing.T) {
	packets := stream(1, 100)
	for name, tc := range map[string]struct {
		lost []int
		want int
	}{
		"nothing lost":                   {nil, 0},
		"one":                            {[]int{42}, 1},
		"the last of a row":              {[]int{44}, 1},
		"a burst as long as a row":       {[]int{33, 34, 35, 36, 37}, 5},
		"a staircase, by turns":          {[]int{40, 41, 46, 47, 52}, 5},
		"a square, which nothing solves": {[]int{40, 41, 45, 46}, 0},
	} {
		recovered := carry(t, packets, packets, tc.lost...)
		if len(recovered) != tc.want {
			t.Errorf("%s: %d recovered, want %d", name, len(recovered), tc.want)
		}
		for _, p := range recovered {
			if want := packets[sequenceOf(p)-65500]; !bytes.Equal(p, want) {
				t.Errorf("%s: got %x, want %x", name, p, want)
			}
		}
	}
}

func TestAnotherStreamsParityRecoversNothing(t *testing.T) {
	if recovered := carry(t, stream(1, 100), stream(2, 100), 42, 63); recovered != nil {
		t.Errorf("made up %x", recovered)
	}
}

func TestParseMatrix(t *testing.T) {
	if m, err := ParseMatrix("20X5"); err != nil || m != (Matrix{20, 5}) {
		t.Errorf("got %v, %v", m, err)
	}
	for _, text := range []string{"", "5", "5x", "0x5", "5x3", "21x4", "11x10", "-5x5", "5x5x5", "261x5"} {
		if m, err := ParseMatrix(text); err == nil {
			t.Errorf("%q gave %v", text, m)
		}
	}
}

func FuzzParseMatrix(f *testing.F) {
	f.Add("5x5")
	f.Fuzz(func(_ *testing.T, text string) {
		if m, err := ParseMatrix(text); err == nil {
			e := NewEncoder(m, rand.New(rand.NewPCG(1, 2)))
			for _, p := range stream(1, 110) {
				e.Add(p)
			}
		}
	})
}

func FuzzDecoder(f *testing.F) {
	packets, row := stream(1, 8), Parity{Row: true, step: 1}
	for i, p := range packets[:4] {
		row.cover(p, i == 0)
	}
	f.Add(row.marshal(1, 2), packets[1])
	f.Fuzz(func(t *testing.T, datagram, packet []byte) {
		d := Decoder[int]{proven: []int{0}}
		for _, p := range packets[2:] {
			d.Add(p)
		}
		var recovered [][]byte
		if parity, ok := Parse(datagram); ok {
			recovered = d.AddParity(0, parity)
		}
		for _, p := range append(recovered, d.Add(packet)...) {
			if !isRTP(p) || len(p) > rtpHeader+maxPacket {
				t.Errorf("recovered %x", p)
			}
		}
	})
}

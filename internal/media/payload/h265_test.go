package payload

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// numbered makes packets of payloads, with numbers that wrap. A nil payload is a packet that was lost.
func numbered(payloads ...[]byte) (packets []*rtp.Packet) {
	for i, b := range payloads {
		if b != nil {
			packets = append(packets, &rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(i - 2)}, Payload: b})
		}
	}
	return packets
}

func aggregateH265(nalus ...[]byte) []byte {
	b := []byte{48 << 1, 1}
	for _, nalu := range nalus {
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(nalu))), nalu...)
	}
	return b
}

// fragmentH265 cuts a NAL unit of 8 bytes into three.
func fragmentH265(nalu []byte) (start, middle, end []byte) {
	part := func(flags byte, data []byte) []byte {
		return append([]byte{nalu[0]&0x81 | 49<<1, nalu[1], flags | nalu[0]>>1&0x3f}, data...)
	}
	return part(0x80, nalu[2:4]), part(0, nalu[4:6]), part(0x40, nalu[6:])
}

func TestH265(t *testing.T) {
	var (
		vps, sps, pps      = []byte{32 << 1, 1, 1}, []byte{33 << 1, 1, 2}, []byte{34 << 1, 1, 3}
		idr, cra           = []byte{19 << 1, 1, 0x80, 1, 2, 3, 4, 5}, []byte{21 << 1, 1, 0x80}
		slice, secondSlice = []byte{1 << 1, 1, 0x80}, []byte{1<<1 | 1, 0x0b, 0, 1, 2, 3, 4, 5} // the second has a layer and a temporal ID
		endOfSequence      = []byte{36 << 1, 1}
		unspecified, paci  = []byte{60 << 1, 1, 9}, []byte{50 << 1, 1, 1 << 1, 0, 0}
		sets               = aggregateH265(vps, sps, pps)
		start, middle, end = fragmentH265(idr)
		start2, mid2, end2 = fragmentH265(secondSlice)
	)
	depacketize, _ := NewDepacketizer(media.Format{Codec: media.H265})
	for name, tc := range map[string]struct {
		in, want [][]byte // want is nil for a frame that is refused
		key      bool
	}{
		"single units":            {[][]byte{slice, secondSlice}, [][]byte{slice, secondSlice}, false},
		"aggregated":              {[][]byte{aggregateH265(vps, sps, pps, cra)}, [][]byte{vps, sps, pps, cra}, true},
		"fragmented":              {[][]byte{sets, start, middle, end}, [][]byte{vps, sps, pps, idr}, true},
		"two fragmented":          {[][]byte{start, middle, end, start2, mid2, end2}, [][]byte{idr, secondSlice}, true},
		"the end of a sequence":   {[][]byte{slice, endOfSequence}, [][]byte{slice, endOfSequence}, false},
		"an unspecified type":     {[][]byte{slice, unspecified, aggregateH265(secondSlice, unspecified)}, [][]byte{slice, secondSlice}, false},
		"a slice in a PACI":       {in: [][]byte{slice, paci}},
		"the first slice lost":    {in: [][]byte{nil, secondSlice}},
		"the first fragment lost": {in: [][]byte{sets, nil, middle, end}},
		"a middle fragment lost":  {in: [][]byte{start, nil, end}},
		"the last fragment lost":  {in: [][]byte{start, middle}},
		"lost across two units":   {in: [][]byte{start, middle, nil, nil, mid2, end2}},
		"a unit that never ends":  {in: [][]byte{start, middle, secondSlice}},
		"an aggregate cut short":  {in: [][]byte{sets[:len(sets)-1]}},
	} {
		f, err := depacketize(numbered(tc.in...))
		if (err != nil) != (tc.want == nil) || f.Key != tc.key || !bytes.Equal(f.Data, joinNALUs(tc.want)) {
			t.Errorf("%s: %x, key %v, %v", name, f.Data, f.Key, err)
		}
	}
	got := WithParameterSets(media.Format{Codec: media.H265}, avcc(vps, sps, pps, idr))
	if !slices.EqualFunc(slices.Concat(got.VPS, got.SPS, got.PPS), [][]byte{vps, sps, pps}, bytes.Equal) {
		t.Errorf("parameter sets %+v", got)
	}
}

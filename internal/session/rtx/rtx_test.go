package rtx

import (
	"bytes"
	"testing"
	"time"

	"github.com/pion/rtp"
)

var epoch = time.Unix(1e9, 0)

func packet(sequence uint16) []byte {
	return []byte{0x80, 0x80 | 96, byte(sequence >> 8), byte(sequence), 0, 0, 0, 9, 0, 0, 0, 1, 'h', 'i'}
}

func history(packets int) *History {
	h := &History{}
	for i := range packets {
		h.Add(epoch, packet(uint16(i)))
	}
	return h
}

func TestWrap(t *testing.T) {
	s := Stream{PayloadType: 98, Sequence: 4}
	if got := s.Wrap(packet(258), 2); string(got) != "\x80\xe2\x00\x05\x00\x00\x00\x09\x00\x00\x00\x02\x01\x02hi" {
		t.Errorf("got %x", got)
	}
}

func TestAnswers(t *testing.T) {
	h := history(10)
	for i, step := range []struct {
		at       time.Duration
		sequence uint16
		answered bool
	}{{0, 3, true}, {crossing - 1, 3, false}, {crossing, 3, true}, {crossing, 10, false}, {crossing, 3 + capacity, false}, {keep + 1, 4, false}} {
		if got := h.Answer(epoch.Add(step.at), uint32(i), step.sequence); bytes.Equal(got, packet(step.sequence)) != step.answered {
			t.Errorf("%+v: got %x", step, got)
		}
	}
	if want := (Stats{Asked: 6, Resent: 2, Merged: 1, Expired: 3}); h.Stats != want {
		t.Errorf("got %+v", h.Stats)
	}
}

func TestAGreedyReceiverIsBoundedAndHarmsNoOther(t *testing.T) {
	const packets, greedyOne, modestOne = 3000, 1, 2
	h := history(0)
	for i := range uint16(packets) {
		now := epoch.Add(time.Duration(i) * crossing)
		if h.Add(now, packet(i)); i%50 == 0 && h.Answer(now, modestOne, i) == nil {
			t.Fatalf("packet %d was refused", i)
		}
		for back := range min(i, 20) {
			h.Answer(now, greedyOne, i-back)
		}
	}
	if h.Resent > share*packets+burst || h.Crowded() {
		t.Errorf("got %+v", h.Stats)
	}
}

func TestManyWhoLoseDifferentPacketsAreACrowd(t *testing.T) {
	same, different := history(100), history(100)
	for i := range uint16(crowdDemand) {
		same.Answer(epoch, uint32(i), 1)
		different.Answer(epoch, uint32(i), i)
	}
	if same.Crowded() || !different.Crowded() {
		t.Errorf("got %v and %v", same.Crowded(), different.Crowded())
	}
}

func FuzzUnwrap(f *testing.F) {
	f.Add((&Stream{}).Wrap(packet(1), 2))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		var p rtp.Packet
		if p.Unmarshal(datagram) != nil || p.Extension || len(p.CSRC) > 0 {
			return
		}
		original, ok := Unwrap(&p)
		if !ok {
			return
		}
		data, err := original.Marshal()
		if again := (&Stream{}).Wrap(data, p.SSRC); err != nil || !bytes.Equal(again[12:], p.Payload) {
			t.Errorf("%x came back as %x, %v", datagram, again, err)
		}
	})
}

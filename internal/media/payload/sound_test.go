package payload

import (
	"bytes"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

func TestAMRIsStoredAlikeFromBothModes(t *testing.T) {
	ones := bytes.Repeat([]byte{0xff}, 11)
	want := slices.Concat([]byte{0x04}, ones, []byte{0xfe})
	// A frame with no data, and then 95 bits at the lowest rate.
	for aligned, b := range map[bool][]byte{true: slices.Concat([]byte{0xf0, 0xfc}, want), false: slices.Concat([]byte{0xff, 0xc1}, want[1:])} {
		unpack, _ := NewUnpacker(media.Format{Codec: "AMR", OctetAligned: aligned})
		_, frames, err := unpack(&rtp.Packet{Payload: b})
		if err != nil || len(frames) != 1 || !bytes.Equal(frames[0].Data, want) || frames[0].PTS != 20*time.Millisecond {
			t.Errorf("aligned %v: %v, %v", aligned, frames, err)
		}
	}
}

func TestG729PassesOverSilence(t *testing.T) {
	unpack, _ := NewUnpacker(media.Format{Codec: "G729"})
	if _, frames, err := unpack(&rtp.Packet{Payload: make([]byte, 22)}); err != nil || len(frames[0].Data) != 20 || frames[0].Duration != 20*time.Millisecond {
		t.Errorf("%v, %v", frames, err)
	}
}

func FuzzUnpackers(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x00\xff\xfd\x94\x00abcdef"), []byte("\x00\x00\x00\x0aabc"))
	f.Add([]byte("\xff\xf1\x4c\x40\x01\x1f\xfc\x00"), []byte("\xf0\x04abcdefghijkl"))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		for _, codec := range append(slices.Collect(maps.Keys(speechCodecs)), media.MPA, media.AAC) {
			unpack, _ := NewUnpacker(media.Format{Codec: codec, ClockRate: 8000, Channels: 1, OctetAligned: len(first)%2 == 0})
			for _, b := range [][]byte{first, second} {
				Length(media.Format{Codec: codec, ClockRate: 8000, Channels: 1}, &rtp.Packet{Payload: b})
				if _, frames, _ := unpack(&rtp.Packet{Payload: b}); slices.ContainsFunc(frames, func(f media.Frame) bool { return f.Duration <= 0 || len(f.Data) == 0 }) {
					t.Errorf("%s: %+v", codec, frames)
				}
			}
		}
		WithParameterSets(WithParameterSets(media.Format{Codec: media.H265}, first), second)
	})
}

func TestAParameterSetMayEndBeforeItsID(t *testing.T) {
	for codec, sets := range map[media.Codec][][]byte{media.H264: {{0x67}, {0x67, 0x42}, {0x68}}, media.H265: {{0x44}, {0x44, 1}}} {
		if f := WithParameterSets(media.Format{Codec: codec}, joinNALUs(sets)); len(f.PPS) != 1 {
			t.Errorf("%s: %x", codec, f.PPS)
		}
	}
}

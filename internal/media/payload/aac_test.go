package payload

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// aacPacket is in the mode AAC-hbr, whose headers have 13 bits of size and 3 of index.
func aacPacket(seq uint16, timestamp uint32, marker bool, data string, sizes ...uint16) *rtp.Packet {
	b := binary.BigEndian.AppendUint16(nil, uint16(16*len(sizes)))
	for _, size := range sizes {
		b = binary.BigEndian.AppendUint16(b, size<<3)
	}
	return &rtp.Packet{Header: rtp.Header{SequenceNumber: seq, Timestamp: timestamp, Marker: marker}, Payload: append(b, data...)}
}

func TestAACFrames(t *testing.T) {
	start, middle, end := aacPacket(65535, 0, false, "ab", 6), aacPacket(0, 0, false, "cd", 6), aacPacket(1, 0, true, "ef", 6)
	next := aacPacket(2, 1024, true, "ghij", 4)
	interleaved := aacPacket(0, 0, true, "abc", 1, 2)
	interleaved.Payload[5] |= 2
	for name, tc := range map[string]struct {
		in     []*rtp.Packet
		want   []string
		faults int
	}{
		"aggregated":                   {[]*rtp.Packet{aacPacket(1, 0, true, "abcdef", 1, 3, 2), next}, []string{"a", "bcd", "ef", "ghij"}, 0},
		"fragmented":                   {[]*rtp.Packet{start, middle, end, next}, []string{"abcdef", "ghij"}, 0},
		"the first fragment lost":      {[]*rtp.Packet{middle, end, next}, []string{"ghij"}, 1},
		"a middle fragment lost":       {[]*rtp.Packet{start, end, next}, []string{"ghij"}, 1},
		"the last fragment lost":       {[]*rtp.Packet{start, middle, next}, []string{"ghij"}, 1},
		"a loss, and an unmarked end":  {[]*rtp.Packet{middle, aacPacket(1, 0, false, "ef", 6), next}, []string{"ghij"}, 1},
		"an aggregate cut short":       {[]*rtp.Packet{aacPacket(0, 0, true, "abc", 2, 2)}, []string{"ab"}, 1},
		"headers longer than a packet": {[]*rtp.Packet{{Payload: []byte{0, 32, 0, 8}}, {Payload: []byte{0}}}, nil, 2},
		"interleaved":                  {[]*rtp.Packet{interleaved}, nil, 1},
	} {
		aac, _ := NewAAC(media.Format{ClockRate: 48000, Channels: 2})
		var got []string
		faults := 0
		for _, p := range tc.in {
			frames, err := aac.Frames(p)
			if err != nil {
				faults++
			}
			for _, f := range frames {
				got = append(got, string(f.Data))
			}
		}
		if !slices.Equal(got, tc.want) || faults != tc.faults {
			t.Errorf("%s: %q and %d faults, want %q and %d", name, got, faults, tc.want, tc.faults)
		}
	}
}

func TestAACConfigurations(t *testing.T) {
	const ms = time.Millisecond
	hbr := aacPacket(0, 0, true, "abc", 1, 2)
	for name, tc := range map[string]struct {
		format         media.Format
		packet         *rtp.Packet
		rate, channels int
		length         time.Duration
	}{
		"none":                  {media.Format{ClockRate: 32000, Channels: 2}, hbr, 32000, 2, 32 * ms},
		"unlike a=rtpmap":       {media.Format{ClockRate: 8000, Channels: 2, Config: []byte{0x14, 0x08}}, hbr, 16000, 1, 64 * ms},
		"7.1":                   {media.Format{Config: []byte{0x14, 0x38}}, hbr, 16000, 8, 64 * ms},
		"frames of 960 samples": {media.Format{Config: []byte{0x11, 0x94}}, hbr, 48000, 2, 20 * ms},
		"AAC-lbr": {
			media.Format{Config: []byte{0x14, 0x08}, SizeBits: 6, IndexBits: 2},
			&rtp.Packet{Payload: []byte{0, 16, 1 << 2, 2 << 2, 'a', 'b', 'c'}}, 16000, 1, 64 * ms,
		},
	} {
		aac, err := NewAAC(tc.format)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		frames, err := aac.Frames(tc.packet)
		if err != nil || len(frames) != 2 || string(frames[1].Data) != "bc" || frames[1].PTS != tc.length || frames[1].Duration != tc.length ||
			aac.Format.ClockRate != tc.rate || aac.Format.Channels != tc.channels {
			t.Errorf("%s: %+v of %+v, %v", name, frames, aac.Format, err)
		}
	}
	if _, err := NewAAC(media.Format{Config: []byte{0xff}}); err == nil {
		t.Error("a bad configuration was taken")
	}
}

func TestALargeAACFrameIsFragmented(t *testing.T) {
	frame := bytes.Repeat([]byte{1, 2, 3}, 900)
	payloads, err := packetizeAAC(frame, 1200)
	a, _ := NewAAC(media.Format{ClockRate: 48000, Channels: 2})
	var got []media.Frame
	for i, p := range payloads {
		got, _ = a.Frames(&rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(i), Marker: i == len(payloads)-1}, Payload: p})
	}
	if err != nil || len(payloads) != 3 || len(got) != 1 || !bytes.Equal(got[0].Data, frame) {
		t.Errorf("%d packets give %d frames: %v", len(payloads), len(got), err)
	}
}

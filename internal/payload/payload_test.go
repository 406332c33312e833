package payload

import (
	"bytes"
	"image"
	"image/jpeg"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

var sps, pps, idr = []byte{0x67, 66, 0xc0, 13, 1}, []byte{0x68, 1}, append([]byte{0x65, 0x88}, bytes.Repeat([]byte{7}, 3000)...)

func avcc(nalus ...[]byte) []byte {
	b, _ := h264.AVCC(nalus).Marshal()
	return b
}

func noise(img image.Image, pixels []byte) []byte {
	_, _ = rand.NewChaCha8([32]byte{}).Read(pixels)
	var b bytes.Buffer
	_ = jpeg.Encode(&b, img, nil)
	return b.Bytes()
}

func packetize(tb testing.TB, f media.Format, frame []byte) (packets []*rtp.Packet) {
	tb.Helper()
	p, err := NewPacketizer(f, 1000)
	if err != nil {
		tb.Fatal(err)
	}
	payloads, err := p(frame)
	if err != nil {
		tb.Fatal(err)
	}
	for i, b := range payloads {
		if len(b) > 1000 {
			tb.Errorf("a payload of %d bytes", len(b))
		}
		packets = append(packets, &rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(i)}, Payload: b})
	}
	return packets
}

func TestRoundTrip(t *testing.T) {
	vp8 := append([]byte{0x10, 0, 0, 0x9d, 0x01, 0x2a}, make([]byte, 3000)...)
	for _, tc := range []struct {
		format  media.Format
		in, out []byte
	}{
		{media.Format{Codec: media.H264, SPS: sps, PPS: pps}, avcc(idr), avcc(sps, pps, idr)},
		{media.Format{Codec: media.VP8}, vp8, vp8},
	} {
		packets := packetize(t, tc.format, tc.in)
		depacketize, _ := NewDepacketizer(tc.format)
		if f, err := depacketize(packets); err != nil || !f.Key || !bytes.Equal(f.Data, tc.out) {
			t.Errorf("%s: %d bytes, key %v, %v", tc.format.Codec, len(f.Data), f.Key, err)
		}
		if _, err := depacketize(packets[2:]); err == nil {
			t.Errorf("%s: a frame without its start was taken", tc.format.Codec)
		}
		one, _ := Sniff(packets[:1])
		if two, _ := Sniff(packets[:2]); one.Codec != tc.format.Codec && two.Codec != tc.format.Codec {
			t.Errorf("%s was not recognised", tc.format.Codec)
		}
	}
}

func TestJPEG(t *testing.T) {
	format := media.Format{Codec: media.JPEG}
	depacketize, _ := NewDepacketizer(format)
	colour, grey := image.NewRGBA(image.Rect(0, 0, 64, 48)), image.NewGray(image.Rect(0, 0, 64, 48))
	for exact, in := range map[bool][]byte{true: noise(colour, colour.Pix), false: noise(grey, grey.Pix)} {
		f, err := depacketize(packetize(t, format, in))
		if err != nil {
			t.Fatal(err)
		}
		got, err := jpeg.Decode(bytes.NewReader(f.Data))
		want, _ := jpeg.Decode(bytes.NewReader(in))
		if err != nil || got.Bounds() != want.Bounds() || exact && !bytes.Equal(got.(*image.YCbCr).Y, want.(*image.YCbCr).Y) {
			t.Errorf("the picture changed (exact %v): %v", exact, err)
		}
	}
}

func TestSniffTellsOpusFromPCM(t *testing.T) {
	for size, want := range map[int]bool{100: true, 1920: false} {
		var packets []*rtp.Packet
		for i := range uint32(SniffWindow) {
			packets = append(packets, &rtp.Packet{Header: rtp.Header{Timestamp: 960 * i}, Payload: slices.Repeat([]byte{0xfc}, size)})
		}
		if f, ok := Sniff(packets); ok != want {
			t.Errorf("payloads of %d bytes were taken for %q", size, f.Codec)
		}
	}
}

func FuzzPayloads(f *testing.F) {
	img := image.NewRGBA(image.Rect(0, 0, 16, 16))
	picture := noise(img, img.Pix)
	f.Add(picture)
	f.Add(avcc(sps))
	f.Add(packetize(f, media.Format{Codec: media.JPEG}, picture)[0].Payload)
	f.Add(packetize(f, media.Format{Codec: media.H264}, avcc(sps, pps))[0].Payload)
	f.Fuzz(func(t *testing.T, b []byte) {
		packets := []*rtp.Packet{{Payload: b}, {Header: rtp.Header{SequenceNumber: 1}, Payload: b[len(b)/2:]}}
		Sniff(packets)
		for codec := range videoCodecs {
			depacketize, _ := NewDepacketizer(media.Format{Codec: codec})
			for n := range 2 {
				if frame, err := depacketize(packets[:n+1]); err == nil && codec == media.JPEG && len(frame.Data) == 0 {
					t.Error("an empty picture")
				}
			}
			p, _ := NewPacketizer(media.Format{Codec: codec}, 300)
			payloads, _ := p(b)
			if slices.ContainsFunc(payloads, func(b []byte) bool { return len(b) > 300 }) {
				t.Errorf("%s: a payload is too long", codec)
			}
		}
	})
}

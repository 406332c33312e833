package payload

import (
	"bytes"
	"image"
	"image/jpeg"
	"math/rand/v2"
	"reflect"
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
		{media.Format{Codec: media.H264, SPS: [][]byte{sps}, PPS: [][]byte{pps}}, avcc(idr), avcc(sps, pps, idr)},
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
		if f, _ := Sniff(packets); f.Codec != tc.format.Codec {
			t.Errorf("%s was not recognised", tc.format.Codec)
		}
		if f, ok := Sniff(packets[:0]); ok {
			t.Errorf("no packets were taken for %s", f.Codec)
		}
	}
}

func TestH264(t *testing.T) {
	format := media.Format{Codec: media.H264, SPS: [][]byte{sps}, PPS: [][]byte{pps}}
	depacketize, _ := NewDepacketizer(format)
	slice, recovery := []byte{0x41, 0x9a}, []byte{0x06, 6, 1, 0x84, 0x80}
	many := slices.Repeat([][]byte{idr[:900]}, 200)
	for name, tc := range map[string]struct {
		in, added [][]byte
		key       bool
	}{
		"a slice for each packet": {many, [][]byte{sps, pps}, true},
		"a recovery point":        {[][]byte{recovery, slice}, [][]byte{sps, pps}, true},
		"a predicted frame":       {[][]byte{slice}, nil, false},
		"parameter sets alone":    {[][]byte{sps, pps}, nil, false},
	} {
		f, err := depacketize(packetize(t, format, avcc(tc.in...)))
		if err != nil || f.Key != tc.key || !bytes.Equal(f.Data, avcc(slices.Concat(tc.added, tc.in)...)) {
			t.Errorf("%s: %d bytes, key %v, %v", name, len(f.Data), f.Key, err)
		}
	}
	cut := packetize(t, format, avcc(idr))[:2]
	for _, packets := range [][]*rtp.Packet{cut, append(cut, &rtp.Packet{Payload: slice})} {
		if _, err := depacketize(packets); err == nil {
			t.Error("a NAL unit without its end was taken")
		}
	}
}

func TestKeyFrameIsSeenInItsPayloads(t *testing.T) {
	delimiter, slice := []byte{0x09, 0x10}, append([]byte{0x41, 0x88}, idr[2:]...)
	for name, tc := range map[string]struct {
		codec media.Codec
		frame []byte
		key   bool
	}{
		"an IDR in fragments":        {media.H264, avcc(idr), true},
		"an IDR behind a delimiter":  {media.H264, avcc(delimiter, idr[:50]), true},
		"a recovery point":           {media.H264, avcc([]byte{0x06, recoveryPoint, 1, 0}, slice), true},
		"a slice behind a delimiter": {media.H264, avcc(delimiter, slice[:50]), false},
		"a slice in fragments":       {media.H264, avcc(slice), false},
		"a VP8 key frame":            {media.VP8, append([]byte{0x10, 0, 0, 0x9d, 0x01, 0x2a}, idr...), true},
		"another VP8 frame":          {media.VP8, append([]byte{0x11, 0, 0}, idr...), false},
	} {
		packets := packetize(t, media.Format{Codec: tc.codec}, tc.frame)
		if slices.ContainsFunc(packets, func(p *rtp.Packet) bool { return KeyFrame(tc.codec)(p.Payload) }) != tc.key {
			t.Errorf("%s: want %v", name, tc.key)
		}
	}
}

func TestH264IgnoresUndefinedTypes(t *testing.T) {
	depacketize, _ := NewDepacketizer(media.Format{Codec: media.H264})
	slice := []byte{0x41, 0x9a}
	for _, undefined := range [][]byte{{0, 1}, {30, 1}, {31, 1}} {
		for _, packets := range [][]*rtp.Packet{numbered(slice, undefined), numbered(undefined, slice)} {
			if f, err := depacketize(packets); err != nil || !bytes.Equal(f.Data, avcc(slice)) {
				t.Errorf("with type %d: %x, %v", undefined[0], f.Data, err)
			}
		}
	}
}

func TestH264RepeatsTheLatestParameterSets(t *testing.T) {
	p, _ := NewPacketizer(media.Format{Codec: media.H264, SPS: [][]byte{sps}, PPS: [][]byte{pps}}, 1000)
	changed := []byte{0x67, 77, 0, 30, 2}
	_, _ = p(avcc(changed, pps, idr))
	if payloads, err := p(avcc(idr)); err != nil || !bytes.Contains(payloads[0], changed) {
		t.Errorf("the new SPS was not repeated: %v", err)
	}
}

func TestPayloadSizeIsChecked(t *testing.T) {
	for _, size := range []int{-1, 0, 140, 1 << 16} {
		if _, err := NewPacketizer(media.Format{Codec: media.JPEG}, size); err == nil {
			t.Errorf("a size of %d was taken", size)
		}
	}
}

func TestAssign(t *testing.T) {
	for want, f := range map[uint8]media.Format{
		0:  {Kind: media.Audio, Codec: media.PCMU, ClockRate: 8000, Channels: 1},
		11: {Kind: media.Audio, Codec: media.L16, ClockRate: 44100, Channels: 1},
		26: {Kind: media.Video, Codec: media.JPEG, ClockRate: 90000},
		96: {Kind: media.Video, Codec: media.VP8, ClockRate: 90000},
		97: {Kind: media.Audio, Codec: media.PCMU, ClockRate: 8000, Channels: 2},
	} {
		if got := Assign(f).PayloadType; got != want {
			t.Errorf("%+v got type %d, want %d", f, got, want)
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

func TestJPEGTablesMayBeSentOnce(t *testing.T) {
	format, img := media.Format{Codec: media.JPEG}, image.NewRGBA(image.Rect(0, 0, 64, 48))
	file := noise(img, img.Pix)
	frame := func(q byte, withTables bool) []*rtp.Packet {
		packets := packetize(t, format, file)
		for _, p := range packets {
			p.Payload[5] = q
		}
		if first := packets[0]; !withTables {
			first.Payload = slices.Concat(first.Payload[:8], make([]byte, 4), first.Payload[12+128:])
		}
		return packets
	}
	depacketize, _ := NewDepacketizer(format)
	for q, lasting := range map[byte]bool{128: true, 254: true, 255: false} {
		if _, err := depacketize(frame(q, false)); err == nil {
			t.Errorf("Q %d: a picture was made with no tables", q)
		}
		want, _ := depacketize(frame(q, true))
		if got, err := depacketize(frame(q, false)); (err == nil) != lasting || lasting && !bytes.Equal(got.Data, want.Data) {
			t.Errorf("Q %d: %d bytes, %v", q, len(got.Data), err)
		}
	}
}

func TestJPEGWithoutHuffmanTables(t *testing.T) {
	grey := image.NewGray(image.Rect(0, 0, 64, 48)) // has to be encoded again
	in := noise(grey, grey.Pix)
	tables, scan := bytes.Index(in, []byte{0xff, markerDHT}), bytes.Index(in, []byte{0xff, markerSOS})
	bare := slices.Concat(in[:tables], in[scan:])
	if format := (media.Format{Codec: media.JPEG}); !reflect.DeepEqual(packetize(t, format, bare), packetize(t, format, in)) {
		t.Error("the picture changed")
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
		aac, _ := NewAAC(media.Format{ClockRate: 48000, Channels: 2})
		for _, p := range packets {
			_, _ = aac.Frames(p)
		}
		for codec := range videoCodecs {
			depacketize, _ := NewDepacketizer(media.Format{Codec: codec})
			for n := range 2 {
				if frame, err := depacketize(packets[:n+1]); err == nil && codec == media.JPEG && len(frame.Data) == 0 {
					t.Error("an empty picture")
				}
			}
			p, err := NewPacketizer(media.Format{Codec: codec}, 300)
			if err != nil {
				continue
			}
			payloads, _ := p(b)
			if slices.ContainsFunc(payloads, func(b []byte) bool { return len(b) > 300 }) {
				t.Errorf("%s: a payload is too long", codec)
			}
		}
	})
}

func TestParameterSetsAreKeptByID(t *testing.T) {
	first, second, newFirst := []byte{0x68, 0x80, 1}, []byte{0x68, 0x40, 2}, []byte{0x68, 0x80, 3}
	f := WithParameterSets(media.Format{Codec: media.H264, SPS: [][]byte{sps}, PPS: [][]byte{first, second}}, avcc(newFirst))
	if got := joinNALUs(withSets(f, [][]byte{sps, newFirst, idr})); !bytes.Equal(got, avcc(sps, second, newFirst, idr)) {
		t.Errorf("%x", got)
	}
}

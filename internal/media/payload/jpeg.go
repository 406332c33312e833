package payload

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"image/draw"
	"image/jpeg"
	"slices"
	"sync"

	"github.com/bluenviron/gortsplib/v5/pkg/format/rtpmjpeg"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// RFC 2435 sends only a JPEG's scan, size and quantisation tables. The receiver
// assumes the rest: baseline, YCbCr 4:2:0 or 4:2:2, and the standard Huffman tables.

const (
	markerSOF0 = 0xc0
	markerDHT  = 0xc4
	markerRST0 = 0xd0
	markerSOS  = 0xda
	markerDQT  = 0xdb
	markerDRI  = 0xdd

	maxJPEGSide  = 2040
	maxJPEGScan  = 1 << 24 // fragment offsets have 24 bits
	restartTypes = 64      // added to the RTP/JPEG type when there are restart markers
)

// jpegImage is a JPEG file taken apart: the joined bodies of its segments by marker, and its scan.
type jpegImage struct {
	segments map[byte][]byte
	scan     []byte
}

func splitJPEG(b []byte) (jpegImage, bool) {
	img := jpegImage{segments: map[byte][]byte{}}
	b, ok := bytes.CutPrefix(b, []byte{0xff, 0xd8})
	for ok && len(b) >= 4 && b[0] == 0xff {
		marker, end := b[1], 2+int(binary.BigEndian.Uint16(b[2:]))
		if end < 4 || end > len(b) {
			break
		}
		img.segments[marker] = append(img.segments[marker], b[4:end]...)
		if b = b[end:]; marker == markerSOS {
			img.scan = b
			return img, len(b) > 0
		}
	}
	return img, false
}

// standardHuffman is the tables of T.81 annex K, which image/jpeg writes.
var standardHuffman = sync.OnceValue(func() []byte {
	var b bytes.Buffer
	_ = jpeg.Encode(&b, image.NewRGBA(image.Rect(0, 0, 8, 8)), nil) // a bytes.Buffer takes every write
	img, _ := splitJPEG(b.Bytes())
	return img.segments[markerDHT]
})

// header returns the RTP/JPEG type, width and height bytes and the two
// quantisation tables, if RFC 2435 can carry the image.
func (img jpegImage) header() (fields, tables []byte, ok bool) {
	sof, dqt := img.segments[markerSOF0], img.segments[markerDQT]
	if len(sof) != 15 || sof[7] != 0x21 && sof[7] != 0x22 || sof[10] != 0x11 || sof[13] != 0x11 || sof[11] != sof[14] {
		return nil, nil, false
	}
	height, width := int(binary.BigEndian.Uint16(sof[1:])), int(binary.BigEndian.Uint16(sof[3:]))
	if max(width, height) > maxJPEGSide {
		return nil, nil, false
	}
	for dht := img.segments[markerDHT]; len(dht) > 0; {
		size := 17
		for _, n := range dht[1:min(17, len(dht))] {
			size += int(n)
		}
		if size > len(dht) || !bytes.Contains(standardHuffman(), dht[:size]) {
			return nil, nil, false
		}
		dht = dht[size:]
	}
	for _, id := range []byte{sof[8], sof[11]} {
		for table := range slices.Chunk(dqt, 65) {
			if table[0] == id {
				tables = append(tables, table[1:]...)
			}
		}
	}
	// Few receivers take restart markers well, so such an image is encoded again.
	ok = len(tables) == 128 && len(img.scan) <= maxJPEGScan && img.segments[markerDRI] == nil
	return []byte{sof[7] - 0x21, 255, byte((width + 7) / 8), byte((height + 7) / 8)}, tables, ok
}

func packetizeJPEG(frame []byte, maxPayload int) ([][]byte, error) {
	img, whole := splitJPEG(frame)
	fields, tables, ok := img.header()
	if !whole || !ok {
		if whole && img.segments[markerDHT] == nil { // cameras leave the standard tables out
			frame = withSegment(frame, markerDHT, standardHuffman())
		}
		frame, err := reencodeJPEG(frame)
		if err != nil {
			return nil, err
		}
		img, _ = splitJPEG(frame)
		if fields, tables, ok = img.header(); !ok {
			return nil, errors.New("RTP cannot carry this JPEG")
		}
	}
	var payloads [][]byte
	for offset := 0; offset < len(img.scan); {
		p := append(binary.BigEndian.AppendUint32(make([]byte, 0, maxPayload), uint32(offset)), fields...)
		if offset == 0 {
			p = append(append(p, 0, 0, 0, byte(len(tables))), tables...)
		}
		n := min(maxPayload-len(p), len(img.scan)-offset)
		payloads = append(payloads, append(p, img.scan[offset:offset+n]...))
		offset += n
	}
	return payloads, nil
}

// withSegment returns a copy of a JPEG file with one more segment at its start.
func withSegment(file []byte, marker byte, body []byte) []byte {
	return slices.Concat(file[:2], binary.BigEndian.AppendUint16([]byte{0xff, marker}, uint16(2+len(body))), body, file[2:])
}

func reencodeJPEG(frame []byte) ([]byte, error) {
	size, err := jpeg.DecodeConfig(bytes.NewReader(frame))
	if err == nil && max(size.Width, size.Height) > maxJPEGSide {
		return nil, fmt.Errorf("a JPEG of %dx%d is too large for RTP, which allows %d a side", size.Width, size.Height, maxJPEGSide)
	}
	src, err := jpeg.Decode(bytes.NewReader(frame))
	if err != nil {
		return nil, err
	}
	if _, grey := src.(*image.Gray); grey { // it would be written with one component
		colour := image.NewRGBA(src.Bounds())
		draw.Draw(colour, colour.Rect, src, image.Point{}, draw.Src)
		src = colour
	}
	var b bytes.Buffer
	err = jpeg.Encode(&b, src, &jpeg.Options{Quality: 90})
	return b.Bytes(), err
}

func startsJPEG(payload []byte) bool {
	return len(payload) > 8 && binary.BigEndian.Uint32(payload)&0xffffff == 0
}

// jpegTables holds a stream's quantisation tables, with their header, by Q. Those
// for a Q of 128 to 254 do not change, and need not be in every frame (RFC 2435, 3.1.8).
type jpegTables map[byte][]byte

// supply returns the packets of a frame with its tables in them, if they have been seen.
func (t jpegTables) supply(packets []*rtp.Packet) []*rtp.Packet {
	const header, twoTables = 4, 128
	b, at := packets[0].Payload, 8
	if b[4]&restartTypes != 0 {
		at += 4
	}
	q := b[5]
	if q < 128 || q == 255 || len(b) < at+header {
		return packets
	}
	switch size := int(binary.BigEndian.Uint16(b[at+2:])); {
	case size == 0 && t[q] != nil:
		return append([]*rtp.Packet{{Payload: slices.Concat(b[:at], t[q], b[at+header:])}}, packets[1:]...)
	case size > 0 && size <= twoTables && at+header+size <= len(b):
		t[q] = slices.Clone(b[at : at+header+size])
	}
	return packets
}

func depacketizeJPEG(packets []*rtp.Packet) (media.Frame, error) {
	first := packets[0].Payload
	kind, width, height := int(first[4]&^restartTypes), int(first[6]), int(first[7])
	if kind > 1 {
		return media.Frame{}, fmt.Errorf("RTP/JPEG type %d is not supported", first[4])
	}
	if width == 0 || height == 0 {
		return media.Frame{}, fmt.Errorf("the JPEG has no size; RTP allows %d pixels a side", maxJPEGSide)
	}
	// The decoder knows nothing of restart markers, so their header is taken off
	// each packet, and their interval put into the image afterwards.
	var decoder rtpmjpeg.Decoder
	var data []byte
	var interval uint16
	for i, p := range packets {
		plain := rtp.Packet{Header: rtp.Header{Marker: i == len(packets)-1}, Payload: p.Payload}
		if b := p.Payload; len(b) >= 12 && b[4]&restartTypes != 0 {
			interval, plain.Payload = binary.BigEndian.Uint16(b[8:]), slices.Concat(b[:8], b[12:])
			plain.Payload[4] -= restartTypes
		}
		var err error
		if data, err = decoder.Decode(&plain); err != nil && !errors.Is(err, rtpmjpeg.ErrMorePacketsNeeded) {
			return media.Frame{}, err
		}
	}
	if interval == 0 {
		// Sizes count blocks of 8 pixels. A coded unit is 2 wide, and 1 high for type 0 or 2 for type 1.
		interval = unannouncedInterval(data, (width+1)/2, (height+kind)/(kind+1))
	}
	if interval > 0 {
		data = withSegment(data, markerDRI, binary.BigEndian.AppendUint16(nil, interval))
	}
	return media.Frame{Data: data, Key: true}, nil
}

// unannouncedInterval returns the restart interval of a file that has a restart
// marker after each row of coded units, or else 0. ffmpeg sends such scans when
// it encodes in slices, without the header that should announce them.
func unannouncedInterval(file []byte, columns, rows int) uint16 {
	img, _ := splitJPEG(file)
	markers := 0
	for n := range byte(8) {
		markers += bytes.Count(img.scan, []byte{0xff, markerRST0 + n})
	}
	if markers == 0 || markers < rows-1 || markers > rows {
		return 0
	}
	return uint16(columns)
}

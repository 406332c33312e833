package matroska

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/bits"
	"slices"
	"strings"
	"time"
)

// maxElement bounds what is read into memory at once.
const maxElement = 64 << 20

// Block is one or more frames of a track, which follow each other from Time.
type Block struct {
	Track  int
	Time   time.Duration
	Frames [][]byte
}

// Reader reads a file, or a pipe, from start to end.
type Reader struct {
	Tracks []Track

	r         *bufio.Reader
	scale     time.Duration
	delays    map[int]time.Duration // CodecDelay by track
	undelayed bool                  // CodecDelay is to be ignored
	cluster   int64
	unread    int64 // bytes of the current cluster, when its size is known
}

var errDamaged = errors.New("the Matroska data is damaged")

// NewReader reads up to the first cluster.
func NewReader(r io.Reader) (*Reader, error) {
	m := &Reader{r: bufio.NewReader(r), scale: time.Millisecond, delays: map[int]time.Duration{}}
	for {
		i, body, err := m.next()
		if err != nil {
			return nil, unexpected(err)
		}
		if i == idCluster {
			return m, nil
		}
		m.header(i, body)
	}
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// varint reads an EBML integer, without its length marker, and returns its length.
func varint(r io.ByteReader) (v uint64, n int, err error) {
	first, err := r.ReadByte()
	if err != nil {
		return 0, 0, err
	}
	if n = bits.LeadingZeros8(first) + 1; n > 8 {
		return 0, 0, errDamaged
	}
	v = uint64(first & (0xff >> n))
	for range n - 1 {
		b, err := r.ReadByte()
		if err != nil {
			return 0, 0, unexpected(err)
		}
		v = v<<8 | uint64(b)
	}
	return v, n, nil
}

// next returns the next element, as though the tree were flat: the children of
// an element that matters simply follow it, and others are passed over.
func (m *Reader) next() (id, []byte, error) {
	v, idLen, err := varint(m.r)
	if err != nil {
		if m.unread > 0 {
			err = unexpected(err)
		}
		return 0, nil, err
	}
	i := id(v | 1<<(7*idLen))
	size, sizeLen, err := varint(m.r)
	if err != nil {
		return 0, nil, unexpected(err)
	}
	m.unread -= int64(idLen + sizeLen)
	switch i {
	case idCluster:
		if m.unread = int64(size); size == 1<<(7*sizeLen)-1 {
			m.unread = 0
		}
		return i, nil, nil
	case idSegment, idInfo, idTracks, idTrackEntry, idAudio, idVideo, idBlockGroup:
		return i, nil, nil
	case idTimestampScale, idMuxingApp, idTrackNumber, idTrackType, idCodecID, idCodecPrivate, idCodecDelay, idPixelWidth, idPixelHeight,
		idSamplingFrequency, idChannels, idBitDepth, idTimestamp, idSimpleBlock, idBlock:
		if size > maxElement {
			return 0, nil, fmt.Errorf("an element of %d bytes is over the limit of 64 MiB", size)
		}
		m.unread -= int64(size)
		body := make([]byte, size)
		_, err = io.ReadFull(m.r, body)
		return i, body, unexpected(err)
	}
	m.unread -= int64(size)
	_, err = io.CopyN(io.Discard, m.r, int64(size))
	return i, nil, unexpected(err)
}

func number(b []byte) (v int64) {
	for _, c := range b {
		v = v<<8 | int64(c)
	}
	return v
}

func (m *Reader) header(i id, body []byte) {
	switch {
	case i == idTimestampScale:
		m.scale = time.Duration(number(body))
	case i == idMuxingApp:
		// Before version 6, ffmpeg wrote CodecDelay but did not add it to the times of blocks.
		m.undelayed = strings.HasPrefix(string(body), "Lavf5")
	case i == idTrackEntry && len(m.Tracks) < 1024:
		m.Tracks = append(m.Tracks, Track{Rate: 8000, Channels: 1})
	}
	if len(m.Tracks) == 0 {
		return
	}
	switch t := &m.Tracks[len(m.Tracks)-1]; i {
	case idTrackNumber:
		t.Number = int(number(body))
	case idTrackType:
		t.Type = TrackType(number(body))
	case idCodecID:
		t.CodecID = strings.TrimRight(string(body), "\x00")
	case idCodecPrivate:
		t.Private = body
	case idCodecDelay:
		if !m.undelayed {
			m.delays[len(m.Tracks)-1] = time.Duration(number(body))
		}
	case idContentEncodings:
		t.Encoded = true
	case idPixelWidth:
		t.Width = int(number(body))
	case idPixelHeight:
		t.Height = int(number(body))
	case idChannels:
		t.Channels = int(number(body))
	case idBitDepth:
		t.Bits = int(number(body))
	case idSamplingFrequency:
		if t.Rate = int(math.Float64frombits(uint64(number(body)))); len(body) == 4 {
			t.Rate = int(math.Float32frombits(uint32(number(body))))
		}
	}
}

// Read returns the next block. It returns [io.EOF] at the end, and
// [io.ErrUnexpectedEOF] if the file is cut short.
func (m *Reader) Read() (Block, error) {
	for {
		switch i, body, err := m.next(); {
		case err != nil:
			return Block{}, err
		case i == idTimestamp:
			m.cluster = number(body)
		case i == idSimpleBlock, i == idBlock:
			return m.block(body)
		}
	}
}

// cursor is the unread part of a block.
type cursor []byte

func (c *cursor) ReadByte() (byte, error) {
	if len(*c) == 0 {
		return 0, errDamaged
	}
	b := (*c)[0]
	*c = (*c)[1:]
	return b, nil
}

func (m *Reader) block(c cursor) (Block, error) {
	track, _, err := varint(&c)
	if err != nil || len(c) < 3 {
		return Block{}, errDamaged
	}
	delay := m.delays[slices.IndexFunc(m.Tracks, func(t Track) bool { return t.Number == int(track) })]
	b := Block{Track: int(track), Time: time.Duration(m.cluster+int64(int16(binary.BigEndian.Uint16(c))))*m.scale - delay}
	b.Frames, err = unlace(c[2]>>1&3, c[3:])
	return b, err
}

// unlace splits a block into its frames (RFC 9559, 10.3).
func unlace(lacing byte, c cursor) ([][]byte, error) {
	const none, xiph, fixed, ebml = 0, 1, 2, 3
	if lacing == none {
		return [][]byte{c}, nil
	}
	count, err := c.ReadByte()
	sizes := make([]int64, count)
	for i := 0; i < len(sizes) && err == nil; i++ {
		switch lacing {
		case xiph:
			for b := byte(255); b == 255 && err == nil; sizes[i] += int64(b) {
				b, err = c.ReadByte()
			}
		case fixed:
			sizes[i] = int64(len(c) / (len(sizes) + 1))
		case ebml:
			var v uint64
			var n int
			if v, n, err = varint(&c); i == 0 {
				sizes[i] = int64(v)
			} else if err == nil {
				sizes[i] = sizes[i-1] + int64(v) - (1<<(7*n-1) - 1)
			}
		}
	}
	var frames [][]byte
	for _, size := range sizes {
		if size < 0 || size > int64(len(c)) {
			return nil, errDamaged
		}
		frames, c = append(frames, c[:size:size]), c[size:]
	}
	return append(frames, c), err
}

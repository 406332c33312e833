package source

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/avsync/avsync/internal/media"
)

// parseWaveFormat reads a WAVEFORMATEX, which Matroska uses too. The result has
// no format if the samples are not PCM.
func parseWaveFormat(b []byte) (_ pcm, name string) {
	const integer, float, aLaw, muLaw, extensible = 1, 3, 6, 7, 0xfffe
	if len(b) < 16 {
		return pcm{}, "a damaged WAV format"
	}
	le := binary.LittleEndian
	p := pcm{channels: int(le.Uint16(b[2:])), rate: int(le.Uint32(b[4:])), bits: (int(le.Uint16(b[14:])) + 7) &^ 7}
	tag := le.Uint16(b)
	if tag == extensible && len(b) >= 26 {
		tag = le.Uint16(b[24:])
	}
	switch tag {
	case integer:
	case float:
		p.float = true
	case aLaw:
		p.law = media.PCMA
	case muLaw:
		p.law = media.PCMU
	default:
		p = pcm{}
	}
	return p, fmt.Sprintf("WAV format %#x", tag)
}

func readWAV(file io.Reader) (*container, error) {
	r := bufio.NewReader(file)
	_, _ = r.Discard(12) // the RIFF header; a short one fails below
	var format []byte
	for {
		var chunk struct {
			ID   [4]byte
			Size uint32
		}
		if err := binary.Read(r, binary.LittleEndian, &chunk); err != nil {
			return nil, errors.New("the WAV file has no samples")
		}
		switch padded := int64(chunk.Size) + int64(chunk.Size&1); string(chunk.ID[:]) {
		case "data":
			layout, name := parseWaveFormat(format)
			return &container{tracks: []track{{format: layout.format(), name: name, next: wavFrames(r, layout, chunk.Size)}}}, nil
		case "fmt ":
			peeked, _ := r.Peek(int(min(padded, 40)))
			format = append(format[:0], peeked...)
			fallthrough
		default:
			_, _ = io.CopyN(io.Discard, r, padded) // the next read fails likewise
		}
	}
}

// wavFrames reads 20 ms at a time.
func wavFrames(r io.Reader, layout pcm, size uint32) func() (media.Frame, error) {
	// Programs that write to a pipe cannot fill in the size.
	known := size != 0 && size < math.MaxInt32-4096
	if known {
		r = io.LimitReader(r, int64(size))
	}
	var read int64
	return func() (media.Frame, error) {
		data := make([]byte, max(layout.rate/50, 1)*layout.size())
		n, err := io.ReadFull(r, data)
		at := ticks(read/int64(layout.size()), layout.rate)
		switch read += int64(n); {
		case n >= layout.size():
			return layout.frame(at, data[:n]), nil
		case err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
			return media.Frame{}, err
		case known && read < int64(size):
			return media.Frame{}, io.ErrUnexpectedEOF
		}
		return media.Frame{}, io.EOF
	}
}

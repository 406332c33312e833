// Package wav writes WAV files of 16-bit samples.
package wav

import (
	"encoding/binary"
	"io"
	"math"

	"github.com/avsync/avsync/audio"
)

const headerSize = 44

// Header returns the start of a file that holds this many bytes of samples. If
// that is negative or more than WAV can count, the header says to read to the
// end of the file, which players do.
func Header(f audio.Format, size int64) []byte {
	whole, data := uint32(math.MaxUint32), uint32(math.MaxUint32)
	if size >= 0 && size < math.MaxUint32-headerSize {
		whole, data = uint32(size)+headerSize-8, uint32(size)
	}
	const formatSize, integerPCM, bits = 16, 1, 16
	le := binary.LittleEndian
	b := le.AppendUint32([]byte("RIFF"), whole)
	b = le.AppendUint32(append(b, "WAVEfmt "...), formatSize)
	b = le.AppendUint16(le.AppendUint16(b, integerPCM), uint16(f.Channels))
	b = le.AppendUint32(le.AppendUint32(b, uint32(f.Rate)), uint32(f.Rate*f.Channels*bits/8))
	b = le.AppendUint16(le.AppendUint16(b, uint16(f.Channels*bits/8)), bits)
	return le.AppendUint32(append(b, "data"...), data)
}

// Writer writes a file whose length is not known ahead. It plays even if it is never finished.
type Writer struct {
	w      io.Writer
	format audio.Format
	size   int64
	buf    []byte
}

// NewWriter writes the header.
func NewWriter(w io.Writer, f audio.Format) (*Writer, error) {
	_, err := w.Write(Header(f, -1))
	return &Writer{w: w, format: f}, err
}

// Write adds samples.
func (w *Writer) Write(samples []float32) error {
	w.buf = audio.AppendPCM(w.buf[:0], samples, 16)
	n, err := w.w.Write(w.buf)
	w.size += int64(n)
	return err
}

// Finish puts the length in the header, unless the file is one that cannot seek.
func (w *Writer) Finish() error {
	if file, ok := w.w.(io.WriteSeeker); ok {
		if _, err := file.Seek(0, io.SeekStart); err == nil {
			_, err = file.Write(Header(w.format, w.size))
			return err
		}
	}
	return nil
}

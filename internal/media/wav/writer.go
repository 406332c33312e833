// Package wav writes WAV files of 16-bit samples.
package wav

import (
	"cmp"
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
	file   io.Seeker // w, if it can seek
	format audio.Format
	size   int64
	buf    []byte
	batch  int // bytes that are gathered for one write
}

// NewWriter writes the header. A file is then written four times for each second of sound.
// A pipe, which cannot seek, is written at once, as someone may be listening at its end.
func NewWriter(w io.Writer, f audio.Format) (*Writer, error) {
	out := &Writer{w: w, format: f}
	if file, ok := w.(io.Seeker); ok {
		if _, err := file.Seek(0, io.SeekCurrent); err == nil {
			out.file, out.batch = file, 2*f.Rate*f.Channels/4
		}
	}
	_, err := w.Write(Header(f, -1))
	return out, err
}

// Write adds samples.
func (w *Writer) Write(samples []float32) error {
	if w.buf = audio.AppendPCM(w.buf, samples, 16); len(w.buf) < w.batch {
		return nil
	}
	return w.flush()
}

func (w *Writer) flush() error {
	n, err := w.w.Write(w.buf)
	w.size, w.buf = w.size+int64(n), w.buf[:0]
	return err
}

// Finish writes the rest, and puts the length in the header, unless the file is one that cannot seek.
func (w *Writer) Finish() error {
	if w.file == nil {
		return nil
	}
	flushed := w.flush() // what did reach a full disk still gets its length
	_, err := w.file.Seek(0, io.SeekStart)
	if err == nil {
		_, err = w.w.Write(Header(w.format, w.size))
	}
	return cmp.Or(flushed, err)
}

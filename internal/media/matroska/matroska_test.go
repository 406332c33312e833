package matroska

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"testing"
	"time"
)

// disk is a file in memory, with room for size bytes.
type disk struct {
	data []byte
	size int
}

var errFull = errors.New("disk full")

func (d *disk) WriteAt(b []byte, offset int64) (int, error) {
	end := int(offset) + len(b)
	if end > d.size {
		return 0, errFull
	}
	d.data = append(d.data, make([]byte, max(end-len(d.data), 0))...)
	return copy(d.data[offset:], b), nil
}

// write writes 10 s of sound, and from halfway video whose times step backwards.
func write(w *Writer) (blocks []Block, err error) {
	add := func(track int, at time.Duration) {
		b := Block{track, at, [][]byte{bytes.Repeat([]byte{byte(len(blocks))}, len(blocks)+1)}}
		blocks, err = append(blocks, b), errors.Join(err, w.Write(track, at, true, b.Frames[0]))
	}
	audio, _ := w.AddTrack(Track{Type: Audio, CodecID: "A_PCM/INT/LIT", Rate: 44100, Channels: 2, Bits: 16})
	video := 0
	for i := range time.Duration(100) {
		add(audio, i*100*time.Millisecond+300*time.Microsecond)
		if i == 50 {
			video, _ = w.AddTrack(Track{Type: Video, CodecID: "V_VP8", Width: 320, Height: 240})
		}
		if i >= 50 {
			add(video, (i^1)*100*time.Millisecond)
		}
	}
	return blocks, err
}

func read(data []byte) (r *Reader, blocks []Block, err error) {
	for r, err = NewReader(bytes.NewReader(data)); err == nil; {
		var b Block
		if b, err = r.Read(); err == nil {
			blocks = append(blocks, b)
		}
	}
	return r, blocks, err
}

func TestRoundTrip(t *testing.T) {
	d := &disk{size: 1 << 20}
	w := NewWriter(d)
	want, err := write(w)
	if _, got, _ := read(d.data); err != nil || len(got) < len(want)-20 {
		t.Errorf("before Close, %d of %d blocks can be read: %v", len(got), len(want), err)
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	r, got, err := read(d.data)
	if !errors.Is(err, io.EOF) || !reflect.DeepEqual(got, want) || r.Tracks[0].Rate != 44100 || r.Tracks[1].Height != 240 {
		t.Errorf("%d of %d blocks, tracks %+v, %v", len(got), len(want), r.Tracks, err)
	}
	if _, _, err := read(d.data[:len(d.data)-2000]); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a file cut short gives %v", err)
	}
}

func TestWriterLimits(t *testing.T) {
	if _, err := write(NewWriter(&disk{size: 20000})); !errors.Is(err, errFull) {
		t.Errorf("a full disk gives %v", err)
	}
	if _, err := NewWriter(&disk{size: 1 << 20}).AddTrack(Track{Private: make([]byte, headerSpace)}); !errors.Is(err, ErrTooManyTracks) {
		t.Errorf("a full header gives %v", err)
	}
}

func TestLacing(t *testing.T) {
	frames := [][]byte{make([]byte, 256), make([]byte, 255), {1, 2}}
	for lacing, head := range map[byte][]byte{1: {2, 255, 1, 255, 0}, 3: {2, 0x41, 0, 0xbe}} {
		if got, err := unlace(lacing, slices.Concat(head, slices.Concat(frames...))); err != nil || !reflect.DeepEqual(got, frames) {
			t.Errorf("lacing %d: %d frames, %v", lacing, len(got), err)
		}
	}
	if got, _ := unlace(2, cursor{1, 5, 6, 7, 8}); !reflect.DeepEqual(got, [][]byte{{5, 6}, {7, 8}}) {
		t.Errorf("fixed lacing: %v", got)
	}
}

func FuzzReader(f *testing.F) {
	f.Add(slices.Concat(element(idTrackEntry, unsigned(idTrackNumber, 1)), element(idCluster, element(idSimpleBlock, []byte{0x81, 0, 0, 6, 1, 0x81, 1, 2}))))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, blocks, _ := read(data); len(blocks) > len(data) {
			t.Errorf("%d blocks from %d bytes", len(blocks), len(data))
		}
	})
}

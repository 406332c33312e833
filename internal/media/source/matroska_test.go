package source

import (
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
)

type block struct {
	track int
	at    time.Duration
	data  []byte
}

// mkv returns a file with PCM as track 1, and as track 2 H.264 that has 2-byte lengths.
func mkv(t *testing.T, blocks []block) []byte {
	t.Helper()
	path := save(t, nil)
	file, err := os.Create(path)
	if err != nil {
		t.Fatal(err)
	}
	w := matroska.NewWriter(file)
	_, audioErr := w.AddTrack(matroska.Track{Type: matroska.Audio, CodecID: "A_PCM/INT/BIG", Rate: 8000, Channels: 1, Bits: 16})
	_, videoErr := w.AddTrack(matroska.Track{Type: matroska.Video, CodecID: "V_MPEG4/ISO/AVC", Private: []byte{1, 0, 0, 0, 1, 1, 0, 1, 0x67, 1, 0, 1, 0x68}})
	for _, b := range blocks {
		err = errors.Join(err, w.Write(b.track, b.at, true, b.data))
	}
	err = errors.Join(audioErr, videoErr, err, w.Close(), file.Close())
	data, readErr := os.ReadFile(path)
	if err != nil || readErr != nil {
		t.Fatal(err, readErr)
	}
	return data
}

// sound is n blocks of 20 ms.
func sound(n int) (blocks []block) {
	for i := range n {
		blocks = append(blocks, block{1, time.Duration(i) * 20 * ms, make([]byte, 320)})
	}
	return blocks
}

// pictures is a key frame and n pairs that are shown in the opposite order.
func pictures(n int) []block {
	blocks := []block{{2, 0, []byte{0, 1, 0x65}}}
	for i := range 2 * n {
		blocks = append(blocks, block{2, time.Duration(i^1+1) * 40 * ms, []byte{0, 1, 0x41}})
	}
	return blocks
}

func TestMatroskaBadlyInterleaved(t *testing.T) {
	frames, err := readAll(t, save(t, mkv(t, append(sound(500), pictures(125)...))), Options{}, time.Hour)
	video := frames[media.H264]
	if err != nil || len(video) != 251 || len(frames[media.L16]) != 500 {
		t.Fatalf("%d and %d frames, %v", len(video), len(frames[media.L16]), err)
	}
	if !video[0].Key || !bytes.Equal(video[0].Data, []byte{0, 0, 0, 1, 0x65}) || video[1].Key || video[1].PTS != 80*ms || video[1].DTS != 40*ms {
		t.Errorf("it starts with %v", video[:2])
	}
}

func TestPipeIsNotReadToTheEndOfATrackThatStops(t *testing.T) {
	c, err := readMatroskaPipe(bytes.NewReader(mkv(t, append(sound(1), pictures(125)...))), maxReorder)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := c.tracks[0].next(); err != nil {
		t.Fatal(err)
	}
	if _, err := c.tracks[0].next(); !errors.Is(err, errLater) {
		t.Fatalf("after the sound: %v", err)
	}
	p := &player{open: func() (*container, error) { return c, nil }}
	read := -1
	for err = p.begin(); err == nil; read++ {
		_, _, err = p.Read()
	}
	if read != 251 || !errors.Is(err, io.EOF) {
		t.Errorf("%d pictures, %v", read, err)
	}
}

func TestMatroskaCutShort(t *testing.T) {
	file := mkv(t, sound(50))
	frames, err := readAll(t, save(t, file[:len(file)-3000]), Options{}, time.Hour)
	if len(frames[media.L16]) < 40 || err == nil {
		t.Errorf("%d frames, %v", len(frames[media.L16]), err)
	}
}

func TestMadeUpDecodeTimesAreEven(t *testing.T) {
	q := queue{ahead: maxReorder}
	for _, shown := range []time.Duration{0, 4, 2, 1, 3, 8, 6, 5, 7, 9, 10, 13, 11, 12} {
		q.frames = append(q.frames, media.Frame{PTS: shown})
	}
	var decoded []time.Duration
	for ; len(q.frames) > 0; q.frames = q.frames[1:] {
		decoded = append(decoded, q.decodeTime())
	}
	if !slices.Equal(decoded, []time.Duration{0, 1, 1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11}) {
		t.Errorf("%d", decoded)
	}
}

package record

import (
	"bytes"
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
)

func TestTracks(t *testing.T) {
	f, err := os.Create(filepath.Join(t.TempDir(), "out.mkv"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	file := matroska.NewWriter(f)
	key := []byte{0, 0, 0, 0x9d, 1, 0x2a, 64, 1, 240, 0}
	video := NewCoded(file, media.Format{Codec: media.VP8})
	for _, err := range []error{
		NewCoded(file, media.Format{Codec: media.H264}).Write(0, media.Frame{Key: true, Data: []byte{0, 0, 0, 1, 0x65}}), // no SPS
		video.Write(0, media.Frame{Data: []byte{1}}),
	} {
		if !errors.Is(err, ErrNoKeyFrame) {
			t.Errorf("a frame that cannot be decoded gives %v", err)
		}
	}
	if err := cmp.Or(
		NewAudio(file, media.Format{Codec: media.L24, ClockRate: 48000, Channels: 1}).Write(0, []float32{-1.0 / (1 << 23), 2}),
		video.Write(time.Second, media.Frame{Key: true, Data: key}),
		file.Close(),
	); err != nil {
		t.Fatal(err)
	}

	r, err := matroska.NewReader(f)
	if err != nil || len(r.Tracks) != 2 || r.Tracks[0].Bits != 24 || r.Tracks[1].Width != 320 {
		t.Fatalf("%+v, %v", r, err)
	}
	for _, want := range [][]byte{{0xff, 0xff, 0xff, 0xff, 0xff, 0x7f}, key} {
		if b, err := r.Read(); err != nil || !bytes.Equal(b.Frames[0], want) {
			t.Errorf("block %v, %v; want %v", b, err, want)
		}
	}
}

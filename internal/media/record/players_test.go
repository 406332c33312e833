package record

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/internal/testenv"
)

// run runs a command line, in which the word FILE stands for path.
func run(t *testing.T, command, path string) []byte {
	t.Helper()
	args := strings.Fields(command)
	for i := range args {
		args[i] = strings.Replace(args[i], "FILE", path, 1)
	}
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Stderr = t.Output()
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v", command, err)
	}
	return out
}

// encode returns a second of video in decode order. Only the first frame is marked as a key frame.
func encode(t *testing.T, encoder string) (frames []media.Frame) {
	t.Helper()
	r, err := matroska.NewReader(bytes.NewReader(run(t, "ffmpeg -v error -f lavfi -i testsrc2=s=64x48:r=25:d=1 -c:v "+encoder+" -f matroska -", "")))
	if err != nil {
		t.Fatal(err)
	}
	for b, err := r.Read(); err == nil; b, err = r.Read() {
		frames = append(frames, media.Frame{PTS: b.Time, Key: frames == nil, Data: b.Frames[0]})
	}
	return frames
}

// The video starts 10 s after the sound, is written a second behind it, and has uneven stamps.
func TestPlayersDecodeWithExactStamps(t *testing.T) {
	testenv.Need(t, "ffmpeg", "ffprobe", "gst-launch-1.0")
	const tick, step = 100 * time.Microsecond, 10 * time.Millisecond
	for codec, encoder := range map[media.Codec]string{
		media.H264: "libx264 -x264-params bframes=2:b-adapt=0:repeat-headers=1",
		media.VP8:  "libvpx",
		media.JPEG: "mjpeg",
	} {
		t.Run(string(codec), func(t *testing.T) {
			t.Parallel()
			f, err := os.Create(filepath.Join(t.TempDir(), "out.mkv"))
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = f.Close() }()
			file := matroska.NewWriter(f)
			audio := NewAudio(file, media.Format{Codec: media.L16, ClockRate: 8000, Channels: 1})
			video, frames := NewCoded(file, media.Format{Codec: codec}), encode(t, encoder)

			var sound []byte
			var stamps []time.Duration
			samples := make([]float32, 80)
			for now := time.Duration(0); now < 14*time.Second; now += step {
				for i := range samples {
					v := int16(len(sound) / 2)
					samples[i], sound = float32(v)/32768, binary.LittleEndian.AppendUint16(sound, uint16(v))
				}
				err = cmp.Or(err, audio.Write(now, samples))
				if n := len(stamps); now >= 11*time.Second && now%(4*step) == 0 && n < len(frames) {
					stamps = append(stamps, 10*time.Second+frames[n].PTS+time.Duration(n%7)*tick)
					err = cmp.Or(err, video.Write(stamps[n], frames[n]))
				}
			}
			if err != nil {
				t.Fatal(err)
			}
			slices.Sort(stamps)

			checkStamps := func(when string) {
				var got []time.Duration
				for field := range strings.FieldsSeq(string(run(t, "ffprobe -v error -select_streams v -show_entries frame=pts_time -of default=nw=1:nk=1 FILE", f.Name()))) {
					seconds, _ := strconv.ParseFloat(field, 64)
					got = append(got, time.Duration(math.Round(seconds*1e6))*time.Microsecond)
				}
				if len(got) != 25 || !slices.Equal(got, stamps) {
					t.Errorf("%s, frames are at %v, want %v", when, got, stamps)
				}
			}
			checkStamps("before Close")
			if err := file.Close(); err != nil {
				t.Fatal(err)
			}
			checkStamps("after Close")
			if got := run(t, "ffmpeg -v error -i FILE -f s16le -", f.Name()); !bytes.Equal(got, sound) {
				t.Errorf("the sound changed: %d bytes, want %d", len(got), len(sound))
			}
			const frameSize = 64 * 48 * 3 / 2
			if got := run(t, "ffmpeg -v error -i FILE -vsync passthrough -pix_fmt yuv420p -f rawvideo -", f.Name()); len(got) != 25*frameSize {
				t.Errorf("ffmpeg decoded %d frames of 25", len(got)/frameSize)
			}
			if got := run(t, "gst-launch-1.0 -q filesrc location=FILE ! matroskademux name=d d.video_0 ! decodebin ! videoconvert ! video/x-raw,format=I420 ! fdsink sync=false", f.Name()); len(got) != 25*frameSize {
				t.Errorf("GStreamer decoded %d frames of 25", len(got)/frameSize)
			}
		})
	}
}

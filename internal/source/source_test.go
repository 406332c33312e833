package source

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/testenv"
)

const ms = time.Millisecond

// readAll returns each codec's frames up to the given time, and the error that ended them.
func readAll(t *testing.T, input string, opts Options, until time.Duration) (map[media.Codec][]media.Frame, error) {
	t.Helper()
	s, err := Open(t.Context(), input, opts)
	if err != nil {
		return nil, err
	}
	defer func() { _ = s.Close() }()
	frames := map[media.Codec][]media.Frame{}
	last := make([]time.Duration, len(s.Tracks()))
	for {
		track, f, err := s.Read()
		if errors.Is(err, io.EOF) || f.DTS >= until {
			return frames, nil
		} else if err != nil {
			return frames, err
		}
		if f.DTS < last[track] || f.PTS < f.DTS {
			t.Fatalf("track %d: a frame to decode at %v and show at %v follows one of %v", track, f.DTS, f.PTS, last[track])
		}
		codec := s.Tracks()[track].Codec
		last[track], frames[codec] = f.DTS, append(frames[codec], f)
	}
}

func wav(tag, bits uint16, size uint32, samples ...byte) []byte {
	b := []byte("RIFF\x00\x00\x00\x00WAVELIST\x03\x00\x00\x00odd\x00fmt \x10\x00\x00\x00")
	b, _ = binary.Append(b, binary.LittleEndian, []uint16{tag, 1, 8000, 0, 0, 0, 0, bits})
	return append(binary.LittleEndian.AppendUint32(append(b, "data"...), size), samples...)
}

func save(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "input")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestWAV(t *testing.T) {
	for name, tc := range map[string]struct {
		file  []byte
		codec media.Codec
		want  []byte
	}{
		"8 bits":         {wav(1, 8, 2, 0x80, 0xff), media.L16, []byte{0, 0, 0x7f, 0}},
		"16 bits":        {append(wav(1, 16, 2, 1, 2), "LIST"...), media.L16, []byte{2, 1}},
		"unknown length": {wav(1, 24, 1<<32-1, 1, 2, 3), media.L24, []byte{3, 2, 1}},
		"32 bits":        {wav(1, 32, 4, 1, 2, 3, 4), media.L24, []byte{4, 3, 2}},
		"float":          {wav(3, 32, 4, 0, 0, 0, 0xbf), media.L24, []byte{0xc0, 0, 0}},
		"µ-law":          {wav(7, 8, 1, 9), media.PCMU, []byte{9}},
	} {
		frames, err := readAll(t, save(t, tc.file), Options{}, time.Hour)
		if got := frames[tc.codec]; err != nil || len(got) != 1 || !bytes.Equal(got[0].Data, tc.want) {
			t.Errorf("%s: %v, %v", name, frames, err)
		}
	}
}

func TestBadInputs(t *testing.T) {
	t.Setenv("PATH", "")
	for path, want := range map[string]string{
		"missing":                          "missing: ",
		t.TempDir():                        "directory",
		save(t, nil):                       "empty",
		save(t, []byte("some other data")): "install ffmpeg",
		save(t, wav(0x55, 16, 2, 0, 0)):    "install ffmpeg",
		save(t, wav(1, 16, 400, 0, 0)):     "cut short",
	} {
		if _, err := readAll(t, path, Options{}, time.Hour); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want %q", err, want)
		}
	}
}

func wantContinuous(t *testing.T, frames []media.Frame, tolerance time.Duration) {
	t.Helper()
	for i := 1; i < len(frames); i++ {
		if gap := frames[i].PTS - frames[i-1].PTS - frames[i-1].Duration; gap.Abs() > tolerance {
			t.Fatalf("a gap of %v at %v", gap, frames[i].PTS)
		}
	}
}

func TestClipLoops(t *testing.T) {
	frames, err := readAll(t, "", Options{Loop: true}, 11*time.Second)
	if err != nil || len(frames[media.L16]) != 550 || len(frames[media.JPEG]) != 275 {
		t.Fatalf("%d and %d frames, %v", len(frames[media.L16]), len(frames[media.JPEG]), err)
	}
	wantContinuous(t, frames[media.L16], 0)
	wantContinuous(t, frames[media.JPEG], 0)
}

func TestFilesFromFFmpeg(t *testing.T) {
	testenv.Need(t, "ffmpeg")
	const preSkip = 6500 * time.Microsecond // Opus starts this long before the sound does
	for _, tc := range []struct {
		output       string
		video, audio media.Codec
		lead         time.Duration // of the first audio frame over the first picture
		native       bool
	}{
		{"-c:v libx264 -c:a libopus a.mp4", media.H264, media.Opus, preSkip, true},
		{"-c:v libx264 -c:a libopus -movflags faststart+negative_cts_offsets a.mp4", media.H264, media.Opus, preSkip, true},
		{"-c:v libx264 -c:a libopus -movflags frag_keyframe+delay_moov+default_base_moof -g 10 a.mp4", media.H264, media.Opus, preSkip, true},
		{"-c:v libx264 -c:a pcm_mulaw -ar 8000 a.mkv", media.H264, media.PCMU, 0, true},
		{"-c:v mjpeg -c:a pcm_s24le -ar 44100 a.mkv", media.JPEG, media.L24, 0, true},
		{"-c:v libvpx -c:a libopus -live 1 a.webm", media.VP8, media.Opus, preSkip, true},
		{"-c:v mpeg4 -c:a pcm_s16le a.avi", media.H264, media.Opus, preSkip, false},
	} {
		t.Run(tc.output, func(t *testing.T) {
			t.Chdir(t.TempDir())
			args := strings.Fields("-v error -f lavfi -i testsrc=s=64x48:r=25 -f lavfi -i sine=r=48000 -t 1 -pix_fmt yuv420p -strict -2 " + tc.output)
			if out, err := exec.Command("ffmpeg", args...).CombinedOutput(); err != nil {
				t.Fatalf("%v: %s", err, out)
			}
			if tc.native {
				t.Setenv("PATH", "")
			}
			frames, err := readAll(t, args[len(args)-1], Options{Loop: true}, 3500*ms)
			video, audio := frames[tc.video], frames[tc.audio]
			if err != nil || len(video) < 80 || len(audio) == 0 {
				t.Fatalf("%d video and %d audio frames: %v", len(video), len(audio), err)
			}
			if lead := video[0].PTS - audio[0].PTS; (lead - tc.lead).Abs() > ms {
				t.Errorf("the sound starts %v before the picture, want %v", lead, tc.lead)
			}
			wantContinuous(t, audio, ms)
			shown := make([]time.Duration, 75)
			for i := range shown {
				shown[i] = video[i].PTS
			}
			slices.Sort(shown)
			for i := 1; i < len(shown); i++ {
				if step := shown[i] - shown[i-1]; step < 39*ms || step > 41*ms && i%25 != 0 || step > 70*ms {
					t.Fatalf("picture %d comes %v after the last", i, step)
				}
			}
		})
	}
}

func TestFFmpegErrorIsOneLine(t *testing.T) {
	testenv.Need(t, "ffmpeg")
	if _, err := readAll(t, save(t, []byte("some other data")), Options{}, time.Hour); err == nil ||
		!strings.Contains(err.Error(), "Invalid data") || strings.Contains(err.Error(), "\n") {
		t.Errorf("error %q", err)
	}
}

func FuzzWAV(f *testing.F) {
	f.Add(wav(1, 16, 2, 1, 2))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := readWAV(bytes.NewReader(data))
		if err != nil || c.tracks[0].format.Codec == "" {
			return
		}
		if frame, err := c.tracks[0].next(); err == nil && len(frame.Data) == 0 {
			t.Error("an empty frame")
		}
	})
}

package source

import (
	"errors"
	"io"
	"os"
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
	var last time.Duration
	for {
		track, f, err := s.Read()
		if errors.Is(err, io.EOF) || f.DTS >= until {
			return frames, nil
		} else if err != nil {
			return frames, err
		}
		if f.DTS < last || f.PTS < f.DTS {
			t.Fatalf("track %d: a frame to decode at %v and show at %v follows one of %v", track, f.DTS, f.PTS, last)
		}
		codec := s.Tracks()[track].Codec
		last, frames[codec] = f.DTS, append(frames[codec], f)
	}
}

func save(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "input")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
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
		{"-c:v mpeg4 -c:a pcm_s16le a.avi", media.H264, media.L16, 0, false},
	} {
		t.Run(tc.output, func(t *testing.T) {
			path := encode(t, tc.output)
			if tc.native {
				t.Setenv("PATH", "")
			}
			frames, err := readAll(t, path, Options{Loop: true}, 3500*ms)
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

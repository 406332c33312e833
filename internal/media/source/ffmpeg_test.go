package source

import (
	"context"
	"errors"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/testenv"
)

// encode has ffmpeg make a second of video, with a beep from picture 10 on. The
// last word of output is the file's name.
func encode(t *testing.T, output string) string {
	t.Helper()
	testenv.Need(t, "ffmpeg")
	args := strings.Fields("-v error -f lavfi -i testsrc=s=64x48:r=25 -f lavfi -i aevalsrc='0.6*sin(2*PI*1000*t)*gte(t,0.4)':s=48000 " +
		"-t 1 -pix_fmt yuv420p -strict -2 " + output)
	path := filepath.Join(t.TempDir(), args[len(args)-1])
	args[len(args)-1] = path
	if out, err := exec.Command("ffmpeg", args...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return path
}

// beepTime returns when mono sound at 48 kHz first gets loud.
func beepTime(t *testing.T, codec media.Codec, frames []media.Frame) time.Duration {
	t.Helper()
	decoder, err := audio.NewDecoder(audio.Codec(codec), audio.Format{Rate: 48000, Channels: 1})
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range frames {
		samples, err := decoder(f.Data)
		if err != nil {
			t.Fatal(err)
		}
		if i := slices.IndexFunc(samples, func(s float32) bool { return math.Abs(float64(s)) > 0.3 }); i >= 0 {
			return f.PTS + ticks(int64(i), 48000)
		}
	}
	t.Fatal("no beep")
	return 0
}

func shownAt(frames []media.Frame) (times []time.Duration) {
	for _, f := range frames {
		times = append(times, f.PTS)
	}
	slices.Sort(times)
	return times
}

func TestLipSync(t *testing.T) {
	for _, tc := range []struct {
		output    string
		audio     media.Codec
		reordered bool // so the video was copied
	}{
		{"-c:v libx264 -c:a aac a.mp4", media.Opus, true},
		{"-c:v libx264 -c:a aac a.ts", media.Opus, true},
		{"-c:v mpeg4 -c:a libopus a.mp4", media.Opus, false},
		{"-c:v libx264 -c:a pcm_s16le a.mov", media.L16, true},
		{"-c:v libx264 -c:a pcm_s24le a.mov", media.L24, true},
		{"-c:v libx264 -c:a pcm_f32be a.mov", media.L24, true},
		{"-c:v libx264 -c:a pcm_alaw a.mov", media.PCMA, true},
	} {
		t.Run(tc.output, func(t *testing.T) {
			t.Parallel()
			frames, err := readAll(t, encode(t, tc.output), Options{}, time.Hour)
			video := frames[media.H264]
			if err != nil || len(video) != 25 || !video[0].Key || video[1].Key {
				t.Fatalf("%d pictures, %v", len(video), err)
			}
			if skew := shownAt(video)[10] - beepTime(t, tc.audio, frames[tc.audio]); skew.Abs() > 3*ms/2 {
				t.Errorf("the picture is %v behind the sound", skew)
			}
			if got := slices.ContainsFunc(video, func(f media.Frame) bool { return f.PTS != f.DTS }); got != tc.reordered {
				t.Errorf("B-frames: %v", got)
			}
		})
	}
}

func TestTimesMatchFFprobe(t *testing.T) {
	testenv.Need(t, "ffprobe")
	for output, codec := range map[string]media.Codec{
		"-c:v libx264 -r 30000/1001 a.mp4":                            media.H264,
		"-c:v libx264 -g 10 -movflags frag_keyframe+empty_moov a.mp4": media.H264,
		"-c:v libx264 -r 30000/1001 a.mkv":                            media.H264,
		"-c:v mjpeg a.mp4":                                            media.JPEG,
	} {
		t.Run(output, func(t *testing.T) {
			t.Parallel()
			path := encode(t, "-an "+output)
			out, err := exec.Command("ffprobe", "-v", "error", "-show_entries", "packet=pts_time", "-of", "default=nk=1:nw=1", path).Output()
			if err != nil {
				t.Fatal(err)
			}
			want := strings.Fields(string(out))
			frames, err := readAll(t, path, Options{}, time.Hour)
			got := frames[codec]
			if err != nil || len(got) != len(want) {
				t.Fatalf("%d pictures, want %d: %v", len(got), len(want), err)
			}
			first, _ := time.ParseDuration(want[0] + "s")
			for i, f := range got {
				if at, _ := time.ParseDuration(want[i] + "s"); (f.PTS - got[0].PTS - at + first).Abs() > time.Microsecond {
					t.Errorf("picture %d is at %v, want %v", i, f.PTS-got[0].PTS, at-first)
				}
			}
		})
	}
}

func TestWithoutFFmpegTheSoundIsLeftOut(t *testing.T) {
	path := encode(t, "-c:v libx264 -c:a ac3 a.mp4")
	t.Setenv("PATH", "")
	s, err := Open(t.Context(), path, Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = s.Close() }()
	if tracks := s.Tracks(); len(tracks) != 1 || len(tracks[0].SPS) == 0 || len(tracks[0].PPS) == 0 ||
		!slices.Equal(s.Notes(), []string{"the audio (ac-3) is left out; install ffmpeg to convert it"}) {
		t.Errorf("tracks %v, notes %q", tracks, s.Notes())
	}
}

func TestLargeJPEGIsConverted(t *testing.T) {
	frames, err := readAll(t, encode(t, "-an -c:v mjpeg -s 2048x16 a.mkv"), Options{}, time.Hour)
	if err != nil || len(frames[media.H264]) != 25 {
		t.Errorf("%d pictures, %v", len(frames[media.H264]), err)
	}
}

func TestConvertedFileCutShort(t *testing.T) {
	file, err := os.ReadFile(encode(t, "-c:v libx264 -c:a aac -movflags faststart a.mp4"))
	if err != nil {
		t.Fatal(err)
	}
	frames, err := readAll(t, save(t, file[:len(file)-2000]), Options{}, time.Hour)
	if err == nil || !strings.Contains(err.Error(), "cut short") || len(frames[media.H264]) < 10 {
		t.Errorf("%d pictures, %v", len(frames[media.H264]), err)
	}
}

func TestFileNameIsOnlyAName(t *testing.T) {
	testenv.Need(t, "ffmpeg")
	t.Chdir(t.TempDir())
	for _, name := range []string{"-version", "pipe:0"} {
		if err := os.WriteFile(name, make([]byte, 1600), 0o600); err != nil {
			t.Skip(err) // Windows allows no colon
		}
		frames, err := readAll(t, name, Options{InputFormat: "s16le", InputOptions: []string{"sample_rate=8000"}}, time.Hour)
		if err != nil || len(frames[media.Opus]) < 5 {
			t.Errorf("%s: %d packets, %v", name, len(frames[media.Opus]), err)
		}
	}
}

func TestCancellingEndsADevice(t *testing.T) {
	testenv.Need(t, "ffmpeg")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	s, err := Open(ctx, "sine", Options{InputFormat: "lavfi"})
	if err != nil {
		t.Fatal(err)
	}
	for cancel(); err == nil; {
		_, _, err = s.Read()
	}
	if !s.Live() || !errors.Is(err, context.Canceled) || s.Close() != nil {
		t.Errorf("live %v, %v", s.Live(), err)
	}
}

func TestFallbackEncoders(t *testing.T) {
	path := encode(t, "-s 65x49 -c:v ffv1 a.mkv")
	for installed, want := range map[string]media.Codec{"libvpx": media.VP8, "": media.JPEG} {
		job := conversion{input: path}
		c, err := job.run(t.Context(), job.output([]byte(" V....D "+installed+" ")))
		if err != nil {
			t.Fatal(err)
		}
		f, err := c.tracks[0].next()
		if err != nil || !f.Key || c.tracks[0].format.Codec != want || c.tracks[1].format.Codec != media.L16 {
			t.Errorf("with %q: %v, %v", installed, c.tracks, err)
		}
		_ = c.close()
	}
}

func TestFFmpegErrorIsOneLine(t *testing.T) {
	testenv.Need(t, "ffmpeg")
	if _, err := readAll(t, save(t, []byte("some other data")), Options{}, time.Hour); err == nil ||
		!strings.Contains(err.Error(), "Invalid data") || strings.Contains(err.Error(), "\n") {
		t.Errorf("error %q", err)
	}
}

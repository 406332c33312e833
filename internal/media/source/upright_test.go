package source

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
)

func TestAnMP4ArrivesUprightAndInShape(t *testing.T) {
	dir := t.TempDir()
	ffmpeg := func(args string) error {
		cmd := exec.Command("ffmpeg", strings.Fields("-v error -y "+args)...)
		cmd.Dir = dir
		return cmd.Run()
	}
	if err := ffmpeg("-f lavfi -i testsrc=s=64x32:d=0.2 -pix_fmt yuv420p -c:v libx264 plain.mp4"); err != nil {
		t.Skip("no ffmpeg with libx264:", err)
	}
	for args, want := range map[string][2]int{"-display_rotation 90 -i plain.mp4": {32, 64}, "-i plain.mp4 -aspect 3": {96, 32}} {
		if err := ffmpeg(args + " -c copy phone.mp4"); err != nil {
			t.Logf("this ffmpeg does not take %s", args)
			continue
		}
		s, err := Open(t.Context(), filepath.Join(dir, "phone.mp4"), Options{})
		if err != nil {
			t.Fatal(err)
		}
		var sps h264.SPS
		if err := sps.Unmarshal(s.Tracks()[0].SPS[0]); err != nil || [2]int{sps.Width(), sps.Height()} != want {
			t.Errorf("%s: %d by %d, %v", args, sps.Width(), sps.Height(), err)
		}
		_ = s.Close()
	}
}

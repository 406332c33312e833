package interop

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// buildExamples puts the examples in bin. The pion ones are built as a user would, in a module outside the checkout.
func buildExamples(bin string) error {
	root, err := filepath.Abs("../../..")
	if err != nil {
		return err
	}
	commands := [][]string{{root, "build", "-o", bin, "./examples/socket", "./examples/audio"}}
	for name, module := range map[string]string{"pion": ".", "pion4": "examples/pion4"} {
		outside := filepath.Join(bin, name+"-module")
		if err := os.CopyFS(outside, os.DirFS(filepath.Join(root, "examples", name))); err != nil {
			return err
		}
		for _, file := range []string{"go.mod", "go.sum"} { // for the versions
			data, err := os.ReadFile(filepath.Join(root, module, file))
			if err != nil {
				return err
			}
			if err := os.WriteFile(filepath.Join(outside, file), data, 0o600); err != nil {
				return err
			}
		}
		const avsync = "github.com/avsync/avsync"
		commands = append(commands,
			[]string{outside, "mod", "edit", "-module", "example.com/" + name, "-require", avsync + "@v0.0.0", "-replace", avsync + "=" + root},
			[]string{outside, "build", "-o", bin, "."})
	}
	for _, args := range commands {
		if out, err := exec.Command("go", append([]string{"-C"}, args...)...).CombinedOutput(); err != nil {
			return fmt.Errorf("go %v: %w\n%s", args[1:], err, out)
		}
	}
	return nil
}

func TestExamples(t *testing.T) {
	r := newRig(t)
	r.makeClip("-c:v libvpx -g 25 -c:a pcm_mulaw -ar 8000 clip.mkv")
	send := func(port int) { r.start(fmt.Sprintf("avsync-send clip.mkv --loop --to 127.0.0.1:%d", port)) }
	port := ports()
	send(port)
	r.start(fmt.Sprintf("socket 127.0.0.1:%d", port+2)).await("frame of 2.")

	sound := r.start(fmt.Sprintf("audio 127.0.0.1:%d", port))
	port = ports()
	send(port)
	recv := r.start(fmt.Sprintf("avsync-recv 127.0.0.1:%d", port) + web).await("skew")
	for _, example := range []string{"pion", "pion4"} {
		p := r.start(fmt.Sprintf("%s %swhep", example, pageURL.FindString(recv.printed())))
		p.await("video frame of 2.").await("audio frame of 2s, aligned by sender reports")
	}

	pcm := sound.printed()
	r.write("out.raw", pcm[:len(pcm)&^1])
	if out := r.run(ffmpeg + "-f s16le -ar 48000 -i out.raw -af silencedetect=n=-20dB:d=0.3 -f null -"); strings.Count(out, "silence_end") < 4 {
		t.Errorf("too few beeps:\n%s", out)
	}
}

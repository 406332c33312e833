package transcode

import "testing"

func TestAnOptionIsFoundInOldAndNewHelp(t *testing.T) {
	for help, want := range map[string]bool{
		"-fps_mode           set framerate mode":        true,
		"-fps_mode[:<stream_spec>]  set framerate mode": true,
		"-vsync              video sync method":         false,
	} {
		if lists([]byte(help), "-fps_mode") != want {
			t.Errorf("%q: want %v", help, want)
		}
	}
}

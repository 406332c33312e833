package sender

import "testing"

func TestTheTitleHasNoSecret(t *testing.T) {
	for input, want := range map[string]string{
		"films/talk.mp4":                    "talk.mp4",
		"rtsp://ann:secret@camera":          "RTSP",
		"rtmp://host/live/secret":           "RTMP",
		"srt://host:9000?passphrase=secret": "SRT",
	} {
		if got := titleOf(input); got != want {
			t.Errorf("%s: got %q, want %q", input, got, want)
		}
	}
}

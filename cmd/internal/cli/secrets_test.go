package cli

import (
	"cmp"
	"testing"
)

func TestErrorsShowNoSecrets(t *testing.T) {
	for text, want := range map[string]string{
		"unexpected argument turn:ann:secret@relay:3478":      "unexpected argument turn:***@relay:3478",
		"rtsp:/ann:secret@camera: no such file":               "rtsp:/***@camera: no such file",
		`"https://ann:s@cret@host/whip" is wrong`:             `"https://***@host/whip" is wrong`,
		"rtsp://ann:secret@camera/pw=secret: ffmpeg: refused": "rtsp://***@camera/***: ffmpeg: refused",
		"srt://host:9000?passphrase=secret: ffmpeg: refused":  "srt://host:9000?***: ffmpeg: refused",

		"rtsp://camera:554: it has no stream at that path":   "",
		"it is not rtsp://USER:PASSWORD@HOST:PORT/PATH; see": "",
		"or turn:USER:PASSWORD@HOST:3478?transport=tcp":      "",
	} {
		if got := withoutSecrets(text); got != cmp.Or(want, text) {
			t.Errorf("%q became %q", text, got)
		}
	}
}

package rtsp

import (
	"strings"
	"testing"
)

func FuzzAddress(f *testing.F) {
	f.Add("admin", "camera.example:554/live?channel=1")
	f.Add("a%40b", "[::1]/")
	f.Fuzz(func(t *testing.T, user, rest string) {
		const password = "hunter2"
		if strings.Contains(user+rest, password) {
			return
		}
		a, err := parseAddress("rtsp://"+user+":"+password+"@"+rest, "")
		if err != nil {
			if strings.Contains(err.Error(), password) {
				t.Error(err)
			}
		} else if shown := a.String() + " " + a.scrub(a.url.String()); strings.Contains(shown, password) {
			t.Error(shown)
		}
	})
}

package httpd

import (
	"strings"
	"testing"
)

func FuzzParseOrigin(f *testing.F) {
	f.Add("HTTPS://av.example.com:443/")
	f.Add("http://[::1]:8080")
	f.Fuzz(func(t *testing.T, text string) {
		origin, err := ParseOrigin(text)
		if err != nil {
			return
		}
		if again, err := ParseOrigin(string(origin)); err != nil || again != origin || strings.ContainsAny(string(origin), " ;'\"<\r\n") {
			t.Errorf("%q, and then %q: %v", origin, again, err)
		}
	})
}

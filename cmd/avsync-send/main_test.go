package main

import (
	"os"
	"strings"
	"testing"

	"github.com/avsync/avsync/internal/testenv"
)

func TestCommandLine(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("kept.sdp", []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	to := " --to 239.255.71.3:47030 --ttl 0 --iface " + testenv.Loopback(t).Name
	for _, tc := range []struct {
		line   string
		status int
		want   string
	}{
		{"", 2, "--to"},
		{"--to 239.1.2.3", 2, "239.1.2.3"},
		{"--to 127.0.0.1:65534", 2, "no room"},
		{"--to 127.0.0.1:47030 --ttl 256", 2, "--ttl"},
		{"--input-format v4l2" + to, 2, "need an INPUT"},
		{"missing.mp4" + to, 1, "missing.mp4"},
		{"--sdp kept.sdp" + to, 1, "--overwrite"},
		{"--sdp=- --duration 100ms" + to, 0, "m=video 47032 RTP/AVP 26\r\nc=IN IP4 239.255.71.3/0\r\n"},
	} {
		var out strings.Builder
		status := program().Run(t.Context(), strings.Fields(tc.line), &out, &out)
		if status != tc.status || !strings.Contains(out.String(), tc.want) || status != 0 && strings.Count(out.String(), "\n") != 1 {
			t.Errorf("%q: status %d, %q; want %d and %q", tc.line, status, out.String(), tc.status, tc.want)
		}
	}
	if kept, _ := os.ReadFile("kept.sdp"); string(kept) != "precious" {
		t.Errorf("the existing file now holds %q", kept)
	}
}

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/internal/testenv"
)

// run starts from flags that keep packets on this host, which args may override.
func run(t *testing.T, args ...string) (status int, stdout, stderr string) {
	t.Helper()
	local := []string{"--to", "239.255.77.10:45004", "--iface", testenv.Loopback(t).Name, "--ttl", "0", "--duration", "100ms"}
	var out, errs strings.Builder
	status = program().Run(t.Context(), append(local, args...), &out, &errs)
	return status, out.String(), errs.String()
}

func TestSendsTheClipAndDescribesIt(t *testing.T) {
	status, stdout, stderr := run(t, "--sdp", "-")
	session, err := sdpfile.Parse([]byte(stdout))
	if status != 0 || err != nil || len(session.Streams) != 2 {
		t.Fatalf("status %d, %v:\n%s%s", status, err, stdout, stderr)
	}
	for _, s := range session.Streams {
		if want := map[string]uint16{"audio": 45004, "video": 45006}[string(s.Kind)]; s.Addr.Port() != want {
			t.Errorf("%s goes to %v", s.Kind, s.Addr)
		}
		if !strings.Contains(stderr, "\n"+string(s.Kind)+": ") {
			t.Errorf("no totals for %s in:\n%s", s.Kind, stderr)
		}
	}
}

func TestBadInputGetsOneLine(t *testing.T) {
	existing := filepath.Join(t.TempDir(), "kept")
	if err := os.WriteFile(existing, []byte("kept"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args   []string
		status int
		want   string
	}{
		{[]string{"--to", "239.255.77.10"}, 2, "HOST:PORT"},
		{[]string{"--to", ":5004"}, 2, "a group or a host"},
		{[]string{"--to", "127.0.0.1:65534"}, 2, "no room"},
		{[]string{"--ttl", "256"}, 2, "0 to 255"},
		{[]string{"--duration", "-1s"}, 2, "negative"},
		{[]string{"--iface", "nowhere9"}, 2, "this machine has"},
		{[]string{"--input-format", "v4l2"}, 2, "need an INPUT"},
		{[]string{existing, "--sdp", existing, "--overwrite"}, 2, "names the input"},
		{[]string{"--sdp", existing}, 1, "--overwrite"},
		{[]string{existing + ".mp4"}, 1, "kept.mp4"},
	} {
		status, _, stderr := run(t, c.args...)
		if status != c.status || !strings.Contains(stderr, c.want) || strings.Count(stderr, "\n") != 1 {
			t.Errorf("%v: status %d, %q; want %d, %q", c.args, status, stderr, c.status, c.want)
		}
	}
}

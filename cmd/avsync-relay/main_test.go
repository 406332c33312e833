package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"
)

func run(ctx context.Context, args string) (status int, stdout, stderr string) {
	var out, errs strings.Builder
	return program().Run(ctx, strings.Fields(args), &out, &errs), out.String(), errs.String()
}

// setUp writes a network of two relays, and returns the address of the first, which is also free for HTTP.
func setUp(t *testing.T) string {
	t.Helper()
	t.Chdir(t.TempDir())
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = l.Close() }()
	silent, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = silent.Close() })
	config := fmt.Sprintf("key_file = 'k'\n[[relay]]\nname = 'a'\naddress = '%v'\n[[relay]]\nname = 'b\"}'\naddress = '%v'\nlinks = ['a']\n", l.Addr(), silent.LocalAddr())
	if status, _, stderr := run(t.Context(), "keygen k"); status != 0 || os.WriteFile("net.toml", []byte(config), 0o600) != nil {
		t.Fatal(stderr)
	}
	return l.Addr().String()
}

func TestMistakesAreNamed(t *testing.T) {
	address := setUp(t)
	key, _ := os.ReadFile("k")
	for _, tc := range []struct {
		args, want string
		status     int
	}{
		{"keygen k", "already exists", 1},
		{"run net.toml", "--name", 2},
		{"run net.toml --name c", `no relay in net.toml is named "c"`, 2},
		{"run net.toml --name a --lan nosuch0", "nosuch0", 2},
		{"run net.toml --name a --log-level error --http nonsense", "--http", 1},
		{"check k", "k:1: ", 1},
		{"trace", "(see avsync-relay trace --help)", 2},
		{"trace 10.0.0.1", "not a multicast group", 2},
		{"status --http " + address, "no relay answers", 1},
	} {
		if status, _, stderr := run(t.Context(), tc.args); status != tc.status || !strings.Contains(stderr, tc.want) {
			t.Errorf("%s: status %d, %s", tc.args, status, stderr)
		}
	}
	after, _ := os.ReadFile("k")
	if info, _ := os.Stat("k"); string(after) != string(key) || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the key has changed, or has the mode %v", info.Mode())
	}
}

func TestARelayServesItsState(t *testing.T) {
	address := setUp(t)
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan int)
	go func() {
		status, _, _ := run(ctx, "run net.toml --name a --http "+address)
		ended <- status
	}()
	for start := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		if _, stdout, stderr := run(ctx, "status --http "+address); strings.Contains(stdout, "1 of 2 relays in reach") {
			break
		} else if time.Since(start) > 20*time.Second {
			t.Fatal(stdout, stderr)
		}
	}
	if _, stdout, stderr := run(ctx, "trace 239.1.2.3:5004 --http "+address); !strings.Contains(stdout, "has no members") {
		t.Error(stdout, stderr)
	}
	for _, tc := range []struct{ path, host, want string }{
		{"/metrics", address, `avsync_relay_link_up{neighbour="b\"}"} 0`},
		{"/metrics", address, `avsync_relay_link_repaired_total{direction="in",neighbour="b\"}"} 0`}, {"/healthz", "localhost", "503 no link is up"},
		{"/trace?group=x", address, "400 "}, {"/status", "rebound.example", "403 "},
	} {
		req, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+tc.path, nil)
		req.Host = tc.host
		resp, err := http.DefaultClient.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(resp.Body)
		if _ = resp.Body.Close(); !strings.Contains(fmt.Sprint(resp.StatusCode, " ", string(body)), tc.want) {
			t.Errorf("%s: %s %s", tc.path, resp.Status, body)
		}
	}
	if stop(); <-ended != 0 {
		t.Error("an interrupt is not a failure")
	}
}

func TestPlanNeedsNoKeys(t *testing.T) {
	t.Chdir(t.TempDir())
	toml := "routing = 'cmmr-1998'\n"
	for i, links := range []string{"", "'0'", "'1'", "'2'", "'3'"} {
		toml += fmt.Sprintf("[[relay]]\nname = '%d'\naddress = '192.0.2.%[1]d:1'\nlinks = [%s]\n", i, links)
	}
	for name, text := range map[string]string{"row.toml": toml, "star.gr": "SECTION Graph\nNodes 4\nE 1 4 1\nE 2 4 2\nE 3 4 3\nEND\n"} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for args, want := range map[string]string{"row.toml": "managers: 2, 1, 3\ncores: 2, 1, 3\n", "star.gr --by degree": "managers: 4, 1, 2\ncores: 4, 1, 2\n"} {
		if status, stdout, stderr := run(t.Context(), "plan "+args); status != 0 || stdout != want {
			t.Errorf("%s: status %d, %s%s", args, status, stdout, stderr)
		}
	}
}

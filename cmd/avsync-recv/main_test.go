package main

import (
	"encoding/json"
	"math"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/testenv"
)

func run(t *testing.T, line string) (status int, stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	status = program().Run(t.Context(), strings.Fields(line), &out, &errs)
	return status, out.String(), errs.String()
}

func TestBadInputGetsOneLine(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"kept.mkv":   "precious",
		"none.pcap":  "",
		"junk.sdp":   "hello",
		"empty.pcap": "\xd4\xc3\xb2\xa1",
		"srtp.sdp":   "c=IN IP4 127.0.0.1\nm=audio 5004 RTP/SAVP 0\n",
		"port.sdp":   "v=0\nm=audio x RTP/AVP 0\n",
		"rtsp.sdp":   "v=0\nm=audio 0 RTP/AVP 0\n",
		"noaddr.sdp": "v=0\nm=audio 5004 RTP/AVP 0\n",
	} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, tc := range []struct {
		line   string
		status int
		want   string
	}{
		{"", 2, "give one of"},
		{"--demo junk.sdp", 2, "give one of"},
		{"--demo --loud", 2, "--loud"},
		{"--demo --max-loss 5", 2, "write 1% or 0.01"},
		{"--demo --max-error 1ms --max-jitter 1ms", 2, "more than half"},
		{"--demo --policy best", 2, `unknown policy "best"`},
		{"--demo --duration 10", 2, "duration"},
		{"--demo --pcm --report=-", 2, "cannot both"},
		{"--demo --wav a --record ./a", 2, "both"},
		{"--demo --rate 5", 2, "--rate"},
		{"239.1.2.3", 2, "no port"},
		{"239.1.2.3:99999", 2, "port"},
		{"239.1.2.3:65535", 2, "no room"},
		{"239.1.2.3:5004 --iface nosuch0", 2, "nosuch0"},
		{"missing.sdp", 1, "missing.sdp"},
		{"junk.sdp --report junk.sdp --overwrite", 2, "is an input"},
		{"rtsp.sdp --check --format L16", 2, "payload type"},
		{"rtsp.sdp --check --srtp-key-file junk.sdp", 1, "base64"},
		{"none.pcap", 1, "is empty"},
		{"rtsp.sdp --check --format 97=L16/8000", 0, "no stream has payload type 97"},
		{"empty.pcap", 1, "no RTP"},
		{"empty.pcap --web", 2, "simulated time"},
		{"srtp.sdp", 1, "--srtp-key-file"},
		{"junk.sdp", 1, "not an SDP file"},
		{"port.sdp", 1, "line 2"},
		{"rtsp.sdp", 1, "no port"},
		{"noaddr.sdp", 1, "no address"},
		{"239.255.71.1:47010 --ttl 0 --record kept.mkv --report new.json --iface " + testenv.Loopback(t).Name, 1, "--overwrite"},
	} {
		status, _, stderr := run(t, tc.line)
		if status != tc.status || strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, tc.want) {
			t.Errorf("%q: status %d, %q; want %d and one line with %q", tc.line, status, stderr, tc.status, tc.want)
		}
	}
	if kept, _ := os.ReadFile("kept.mkv"); string(kept) != "precious" {
		t.Errorf("the existing file now holds %q", kept)
	}
	if _, err := os.Stat("new.json"); err == nil {
		t.Error("an empty report was left behind")
	}
}

func TestHintWhenNothingArrives(t *testing.T) {
	t.Parallel()
	name := testenv.Loopback(t).Name
	status, _, stderr := run(t, "239.255.71.2:47020 --ttl 0 --mute --duration 7s --iface "+name)
	if status != 0 || strings.Count(stderr, "(interface "+name+") for 5s") != 1 {
		t.Errorf("status %d:\n%s", status, stderr)
	}
}

func TestDurationEndsTheWaitForARelay(t *testing.T) {
	t.Parallel()
	silent, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = silent.Close() }()
	key := filepath.Join(t.TempDir(), "member.key")
	if err := os.WriteFile(key, []byte(strings.Repeat("B", 42)+"A="), 0o600); err != nil {
		t.Fatal(err)
	}
	status, _, stderr := run(t, "239.255.71.3:47030 --mute --duration 50ms --relay "+silent.LocalAddr().String()+" --key-file "+key)
	if status != 1 || !strings.Contains(stderr, "no answer from the relay") {
		t.Errorf("status %d:\n%s", status, stderr)
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	status, stdout, stderr := run(t, "--demo --mute --duration 6s --report=-")
	var report receiver.Report
	if err := json.Unmarshal([]byte(stdout), &report); status != 0 || err != nil || len(report.Streams) != 2 || len(report.Sync) != 1 {
		t.Fatalf("status %d, %v:\n%s%s", status, err, stderr, stdout)
	}
	// The bounds are wide, as the machine may be busy; the exact ones are tested in simulated time.
	if s := report.Sync[0]; s.Arrival.Mean < 40 || math.Abs(s.Playout.Mean) > s.Arrival.Mean/3 || !strings.Contains(stderr, "at playout") || !strings.Contains(stderr, "--web") {
		t.Errorf("skew %+v:\n%s", s, stderr)
	}
}

func TestPCMGoesToStandardOutput(t *testing.T) {
	t.Parallel()
	status, stdout, stderr := run(t, "--demo --mute --duration 3s --pcm --rate 8000 --channels 1")
	// The clip is silent but for a beep each second.
	if loud := len(stdout) - strings.Count(stdout, "\x00"); status != 0 || len(stdout) < 2*2*8000 || loud < 500 || loud > len(stdout)/2 {
		t.Errorf("status %d, %d bytes of which %d are sound:\n%s", status, len(stdout), loud, stderr)
	}
}

func TestCheckDescribesEachStream(t *testing.T) {
	t.Chdir(t.TempDir())
	const sdp = "a=group:DUP a b\nm=audio 5004 RTP/AVP 97\nc=IN IP4 239.1.2.3\na=rtpmap:97 L16/44100\na=rtcp-mux\na=mid:a\n" +
		"m=video 0 RTP/SAVP 98\na=rtpmap:98 jxsv/90000\n"
	if err := os.WriteFile("in.sdp", []byte(sdp), 0o600); err != nil {
		t.Fatal(err)
	}
	const want = "audio 239.1.2.3:5004 L24/48000/8 as type 97, RTCP on the same port, redundant in group a\n" +
		"video (no port) JXSV/90000 as type 98 (measured only), SRTP with no key\n"
	if status, stdout, stderr := run(t, "in.sdp --check --format 97=l24/48000/8"); status != 0 || stdout != want {
		t.Errorf("status %d:\n%s%s", status, stdout, stderr)
	}
}

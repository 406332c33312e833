package web

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/cmd/avsync-recv/internal/broadcast"
	"github.com/avsync/avsync/cmd/internal/httpd"
	"github.com/avsync/avsync/internal/receiver"
)

func TestRoutes(t *testing.T) {
	site, err := httpd.NewSite(":0", "", "")
	if err != nil {
		t.Fatal(err)
	}
	rx, err := receiver.New(time.Now(), receiver.Config{})
	if err != nil {
		t.Fatal(err)
	}
	s := New(Config{Site: site, Hub: broadcast.NewHub(), MaxViewers: 1, Do: func(_ context.Context, f func(*receiver.Receiver)) error {
		f(rx)
		return nil
	}})
	s.Observe(receiver.Report{Streams: []receiver.StreamReport{{SSRC: 1, Sending: true, Packets: 7, CNAME: "x\"} 1\nforged 1\xff"}}}, nil, rx.Settings())
	done := make(chan error)
	go func() { done <- s.Run(t.Context()) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})

	for _, tc := range []struct {
		request, kind, body string
		status              int
		want                string
	}{
		{"GET /", "", "", 200, "<video"},
		{"GET /metrics", "", "", 200, `avsync_stream_packets_total{address="",ssrc="00000001"} 7`},
		{"GET /metrics", "", "", 200, `cname="x\"} 1\nforged 1`},
		{"GET /metrics", "", "", 200, `avsync_viewer_skipped_frames_total{kind="jpeg"} 0`},
		{"GET /report.json", "", "", 200, `"packets": 7`},
		{"PUT /settings", "", `{"av_offset_ms":40}`, 204, ""},
		{"PUT /settings", "", `{"max_loss_pct":200}`, 400, "loss"},
		{"PUT /settings", "", `{"offset":1}`, 400, "unknown field"},
		{"PUT /settings", "", strings.Repeat(" ", 5000) + "{}", 400, "too large"},
		{"GET /state", "", "", 200, `"sync":true,"av_offset_ms":40,`},
		{"HEAD /pictures", "", "", 200, ""},
		{"POST /whep", "text/plain", "v=0", 415, "application/sdp"},
		{"POST /whep", "application/sdp", strings.Repeat("x", 70000), 413, "64 KiB"},
		{"POST /whep", "application/sdp", "v=0", 400, "cannot be answered"},
		{"POST /whep", "application/sdp", "v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nt=0 0\r\nm=audio 9 UDP/TLS/RTP/SAVPF 0\r\n", 409, "nothing is playing"},
		{"DELETE /whep/x", "", "", 404, "no such session"},
	} {
		method, path, _ := strings.Cut(tc.request, " ")
		req, _ := http.NewRequestWithContext(t.Context(), method, "http://"+site.Addr().String()+path, strings.NewReader(tc.body))
		req.Header.Set("Content-Type", tc.kind)
		resp, err := http.DefaultClient.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(resp.Body)
		if _ = resp.Body.Close(); resp.StatusCode != tc.status || !strings.Contains(string(body), tc.want) {
			t.Errorf("%s: %s, want %d and %q:\n%.3000s", tc.request, resp.Status, tc.status, tc.want, body)
		}
	}
}

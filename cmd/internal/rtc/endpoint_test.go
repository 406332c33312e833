package rtc

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/avsync/avsync/internal/media"
)

// publisherOffer has no candidates, and a second section that is only bundled, as RFC 9725 has it.
var publisherOffer = strings.ReplaceAll(`v=0
o=- 1 2 IN IP4 127.0.0.1
s=-
t=0 0
a=group:BUNDLE 0 1
m=audio 9 UDP/TLS/RTP/SAVPF 111
c=IN IP4 0.0.0.0
a=ice-ufrag:abcd
a=ice-pwd:abcdefghijklmnopqrstuvwx
a=fingerprint:sha-256 `+strings.Repeat("AB:", 31)+`AB
a=setup:actpass
a=mid:0
a=sendonly
a=rtcp-mux
a=rtpmap:111 opus/48000/2
m=video 0 UDP/TLS/RTP/SAVPF 96
a=mid:1
a=bundle-only
a=sendrecv
a=rtpmap:96 VP8/90000
`, "\n", "\r\n")

// ingest returns a WHIP endpoint at /whip, with room for one.
func ingest(t *testing.T) http.Handler {
	t.Helper()
	host, err := NewServer(&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}, Reach{})
	if err != nil {
		t.Fatal(err)
	}
	mux, e := http.NewServeMux(), &Endpoint{Limit: 1, Receives: true, Open: func(o Offer) (Session, error) {
		if err := o.Need(media.Video, media.VP8); err != nil {
			return Session{}, err
		}
		pc, err := host.Receiver(media.Opus, media.VP8)
		return Session{pc, func(ctx context.Context) { <-ctx.Done() }}, err
	}}
	e.Register(t.Context(), mux, "/whip")
	t.Cleanup(func() {
		e.Wait()
		host.Close()
	})
	return mux
}

func TestEndpoint(t *testing.T) {
	endpoint := ingest(t)
	ask := func(method, path, body string, status int, headers ...string) (http.Header, string) {
		t.Helper()
		req, w := httptest.NewRequestWithContext(t.Context(), method, path, strings.NewReader(body)), httptest.NewRecorder()
		req.Header.Set("Content-Type", "application/sdp")
		req.Header.Set("If-Match", `"stale"`)
		endpoint.ServeHTTP(w, req)
		text, _ := io.ReadAll(w.Body)
		if w.Code != status {
			t.Fatalf("%s %s: %d, want %d: %s", method, path, w.Code, status, text)
		}
		for _, line := range headers {
			if name, value, _ := strings.Cut(line, ": "); w.Header().Get(name) != value {
				t.Errorf("%s %s: no %q in %v", method, path, line, w.Header())
			}
		}
		return w.Header(), string(text)
	}
	ask("OPTIONS", "/whip", "", 200, "Accept-Post: application/sdp")
	ask("HEAD", "/whip", "", 200, "Content-Type: application/sdp")
	ask("POST", "/whip", "nonsense", 400)
	for _, change := range [][2]string{{"sendonly", "recvonly"}, {"sendrecv", "inactive"}, {"m=video", "m=audio"}, {"VP8", "AV1"}} {
		ask("POST", "/whip", strings.Replace(publisherOffer, change[0], change[1], 1), 422)
	}

	header, answer := ask("POST", "/whip", publisherOffer, 201, "Content-Type: application/sdp")
	for _, line := range []string{"a=recvonly", "a=rtcp-mux-only", " 9 UDP/TLS/RTP/SAVPF "} {
		if strings.Count(answer, line) != 2 || !strings.Contains(answer, "a=candidate:") || !strings.Contains(answer, "BUNDLE 0 1") {
			t.Errorf("the answer lacks %q, candidates or the bundle:\n%s", line, answer)
		}
	}
	ask("POST", "/whip", publisherOffer, 503, "Retry-After: 1")
	session := header.Get("Location")
	if _, body := ask("GET", session, "", 200); body != "" {
		t.Errorf("a session has the content %q", body)
	}
	ask("PATCH", session, "", 415, "Accept-Patch: "+fragmentType)
	ask("DELETE", session, "", 200)
	ask("DELETE", session, "", 404)
	ask("GET", session, "", 404)
}

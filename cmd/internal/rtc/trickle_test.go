package rtc

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

const fragment = "a=group:BUNDLE 0 1\r\nm=audio 9 UDP/TLS/RTP/SAVPF 111\r\na=mid:0\r\na=ice-ufrag:abcd\r\na=ice-pwd:abcdefghijklmnopqrstuvwx\r\n" +
	"a=candidate:1 1 udp 2122260223 127.0.0.1 61764 typ host generation 0\r\n" +
	"a=candidate:2 1 tcp 1518280447 unknown.local 9 typ host tcptype active\r\na=end-of-candidates\r\n"

func request(t *testing.T, h http.Handler, method, path, kind, ifMatch, body string) *httptest.ResponseRecorder {
	t.Helper()
	req, w := httptest.NewRequestWithContext(t.Context(), method, path, strings.NewReader(body)), httptest.NewRecorder()
	if req.Header.Set("Content-Type", kind); ifMatch != "" {
		req.Header.Set("If-Match", ifMatch)
	}
	h.ServeHTTP(w, req)
	return w
}

func TestTrickledCandidates(t *testing.T) {
	endpoint := ingest(t)
	created := request(t, endpoint, "POST", "/whip", "application/sdp", "", publisherOffer).Header()
	session, tag := created.Get("Location"), created.Get("ETag")
	for _, tc := range []struct {
		name, path, ifMatch, body string
		want                      int
	}{
		{"candidates", session, tag, fragment, 204},
		{"any tag", session, "*", fragment, 204},
		{"no tag", session, "", fragment, 428},
		{"another tag", session, `"stale"`, fragment, 412},
		{"a weak tag", session, "W/" + tag, fragment, 412},
		{"nonsense", session, tag, "nonsense", 400},
		{"a broken candidate", session, tag, fragment + "a=candidate:3\r\n", 400},
		{"too much", session, tag, strings.Repeat(fragment, 300), 413},
		{"a restart", session, `"*"`, strings.ReplaceAll(fragment, "abcd", "efgh"), 422},
		{"candidates after that", session, tag, fragment, 204},
		{"another session", "/whip/none", tag, fragment, 404},
	} {
		if w := request(t, endpoint, "PATCH", tc.path, fragmentType, tc.ifMatch, tc.body); w.Code != tc.want || w.Header().Get("ETag") != "" {
			t.Errorf("%s: %d, want %d and no ETag: %v %s", tc.name, w.Code, tc.want, w.Header(), w.Body)
		}
	}
}

func FuzzReadFragment(f *testing.F) {
	f.Add(fragment)
	f.Fuzz(func(t *testing.T, text string) {
		if ufrag, err := readFragment(text); (err == nil) == (ufrag == "") {
			t.Errorf("%q, %v", ufrag, err)
		}
	})
}

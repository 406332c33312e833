package rtc

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/internal/media"
)

// publish makes an offer to a handler, and hangs up.
func publish(t *testing.T, h http.Handler) error {
	t.Helper()
	server := httptest.NewServer(h)
	defer server.Close()
	pc, err := NewClient(true).Sender(media.Opus)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = pc.Close() }()
	if _, err := pc.AddTransceiverFromKind(webrtc.RTPCodecTypeAudio, webrtc.RTPTransceiverInit{Direction: webrtc.RTPTransceiverDirectionSendonly}); err != nil {
		t.Fatal(err)
	}
	to, _ := ParseRemote(server.URL + "/secret-path")
	hangUp, err := Remote{URL: to, Token: "secret-word"}.Offer(t.Context(), pc)
	if err == nil {
		hangUp()
	}
	return err
}

func TestTheTokenFollowsARedirectToTheSession(t *testing.T) {
	endpoint, requests := ingest(t), make(chan string, 10)
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests <- r.Method + " " + r.Header.Get("Authorization") + r.Referer()
		endpoint.ServeHTTP(w, r)
	}))
	defer other.Close()
	moved := strings.Replace(other.URL, "127.0.0.1", "localhost", 1) + "/whip"
	if err := publish(t, http.RedirectHandler(moved, http.StatusTemporaryRedirect)); err != nil || len(requests) != 2 {
		t.Fatalf("%d requests: %v", len(requests), err)
	}
	if got := <-requests + ", " + <-requests; got != "POST Bearer secret-word, DELETE Bearer secret-word" {
		t.Error(got)
	}
	if err := publish(t, http.RedirectHandler(moved, http.StatusFound)); !strings.Contains(fmt.Sprint(err), "302 Found") || len(requests) > 0 {
		t.Errorf("redirected to a GET: %v", err)
	}
	if err := publish(t, http.RedirectHandler("/", http.StatusTemporaryRedirect)); !strings.Contains(fmt.Sprint(err), "again and again") {
		t.Errorf("redirected to itself: %v", err)
	}
}

func TestATokenForHTTPSNeverGoesInTheClear(t *testing.T) {
	req := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "http://localhost/whip", nil)
	req.Header.Set("Authorization", "Bearer secret-word") // as net/http copies it for the same host
	r := Remote{URL: &url.URL{Scheme: "https", Host: "localhost"}, Token: "secret-word"}
	if err := r.redirect(req, []*http.Request{req}); err != nil || len(req.Header) > 0 {
		t.Errorf("%v, %v", req.Header, err)
	}
}

func TestARefusalSaysHowLongToWait(t *testing.T) {
	for _, after := range []string{"3600", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat)} {
		err := publish(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", after)
			http.Error(w, "busy", http.StatusServiceUnavailable)
		}))
		if r, ok := errors.AsType[*Refusal](err); !ok || r.RetryAfter.Round(10*time.Minute) != time.Hour {
			t.Errorf("%s: %#v", after, err)
		}
	}
}

package rtc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/pion/webrtc/v3"
)

// Remote is somebody else's WHIP or WHEP endpoint.
type Remote struct {
	URL *url.URL
	// Token, if not empty, is sent as a bearer token.
	Token string
	// Servers are STUN and TURN servers that help to reach it.
	Servers []webrtc.ICEServer
}

// ParseRemote reads an endpoint's URL.
func ParseRemote(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return nil, errors.New("it is not a URL such as https://host/whip")
	}
	return u, nil
}

// IsLoopback reports whether the endpoint is on this host.
func (r Remote) IsLoopback() bool {
	addr, _ := netip.ParseAddr(r.URL.Hostname())
	return addr.IsLoopback() || r.URL.Hostname() == "localhost"
}

// String names the endpoint without its path, which may hold a secret.
func (r Remote) String() string { return r.URL.Host }

// Refusal is an endpoint's answer to an offer that it does not take.
type Refusal struct {
	text string
	// RetryAfter is how long it asks to be left alone, or 0.
	RetryAfter time.Duration
}

func (r *Refusal) Error() string { return r.text }

func refusal(resp *http.Response, body string) *Refusal {
	r, after := &Refusal{text: fmt.Sprintf("it answers %s: %.120s", resp.Status, strings.TrimSpace(body))}, resp.Header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(after, 10, 32); err == nil {
		r.RetryAfter = time.Duration(seconds) * time.Second
	} else if at, err := http.ParseTime(after); err == nil {
		r.RetryAfter = max(time.Until(at), 0)
	}
	return r
}

// authorize gives a request the token. A redirect or a session may be on any host
// that the endpoint names, but a token that was given for HTTPS never goes in the clear.
func (r Remote) authorize(req *http.Request) {
	if req.Header.Del("Authorization"); r.Token != "" && (req.URL.Scheme == "https" || r.URL.Scheme == "http") {
		req.Header.Set("Authorization", "Bearer "+r.Token)
	}
}

func (r Remote) redirect(req *http.Request, via []*http.Request) error {
	switch {
	case req.Method != via[0].Method:
		return fmt.Errorf("it answers %s, which would lose the offer; give the URL at %s that it has moved to", req.Response.Status, req.URL.Host)
	case len(via) > 5:
		return errors.New("it redirects again and again")
	}
	req.Header.Del("Referer") // the path may hold a secret
	r.authorize(req)
	return nil
}

func (r Remote) do(ctx context.Context, method string, to *url.URL, sdp string) (*http.Response, string, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, to.String(), strings.NewReader(sdp))
	if err != nil {
		return nil, "", err
	}
	if req.Close = true; sdp != "" {
		req.Header.Set("Content-Type", "application/sdp")
	}
	r.authorize(req)
	resp, err := (&http.Client{CheckRedirect: r.redirect}).Do(req)
	if cause, ok := errors.AsType[*url.Error](err); ok {
		return nil, "", cause.Err
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxSDP))
	return resp, string(body), err
}

// Offer offers a connection to the endpoint, and applies its answer. The function that it returns ends the session there.
func (r Remote) Offer(ctx context.Context, pc *webrtc.PeerConnection) (hangUp func(), _ error) {
	d, err := pc.CreateOffer(nil)
	if err != nil {
		return nil, err
	}
	offer, err := describe(ctx, pc, d)
	if err != nil {
		return nil, err
	}
	resp, answer, err := r.do(ctx, http.MethodPost, r.URL, offer)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode != http.StatusCreated && resp.StatusCode != http.StatusOK {
		return nil, refusal(resp, answer)
	}
	hangUp = func() {
		if session, err := resp.Location(); err == nil {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
			defer cancel()
			_, _, _ = r.do(ctx, http.MethodDelete, session, "") // it will time out otherwise
		}
	}
	if err := pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: answer}); err != nil {
		hangUp()
		return nil, fmt.Errorf("its answer is of no use: %w", err)
	}
	return hangUp, nil
}

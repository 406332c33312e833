package rtc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/pion/webrtc/v3"
)

// Remote is somebody else's WHIP or WHEP endpoint.
type Remote struct {
	URL *url.URL
	// Token, if not empty, is sent as a bearer token.
	Token string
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

func (r Remote) do(ctx context.Context, method string, to *url.URL, sdp string) (*http.Response, string, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, to.String(), strings.NewReader(sdp))
	if err != nil {
		return nil, "", err
	}
	req.Close = true
	req.Header.Set("Content-Type", "application/sdp")
	if r.Token != "" && to.Host == r.URL.Host && to.Scheme == r.URL.Scheme {
		req.Header.Set("Authorization", "Bearer "+r.Token)
	}
	resp, err := http.DefaultClient.Do(req)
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
		return nil, fmt.Errorf("it answers %s: %.120s", resp.Status, strings.TrimSpace(answer))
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

package httpd

import (
	"net/http"
	"strings"
	"testing"
)

func serve(t *testing.T, token string, public Origin) Site {
	t.Helper()
	site, err := NewSite(":0", token, public)
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan error)
	go func() {
		done <- site.Serve(t.Context(), http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) }))
	}()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return site
}

func TestGuard(t *testing.T) {
	const token, served = "secret-word", http.StatusTeapot
	open, closed, proxied := serve(t, "", ""), serve(t, token, ""), serve(t, token, "https://av.example.com")
	proxiedCookie := "Cookie: avsync-" + strings.TrimPrefix(proxied.Addr().String(), "127.0.0.1:") + "=" + token
	cookie := "Cookie: avsync-" + strings.TrimPrefix(closed.Addr().String(), "127.0.0.1:") + "="
	for _, tc := range []struct {
		name         string
		site         Site
		method, path string
		headers      []string
		want         int
	}{
		{"the loopback is open", open, "GET", "/", nil, served},
		{"to its own page", open, "PUT", "/", []string{"Origin: http://" + open.Addr().String()}, served},
		{"not to another", open, "PUT", "/", []string{"Origin: http://example.com"}, 403},
		{"nor to one with no origin", open, "POST", "/", []string{"Origin: null"}, 403},
		{"nor with an empty token", open, "POST", "/", []string{"Origin: null", "Authorization: Bearer "}, 403},
		{"nor by another name", open, "GET", "/", []string{"Host: example.com"}, 403},
		{"no token", closed, "GET", "/metrics", nil, 401},
		{"a wrong token", closed, "GET", "/", []string{"Authorization: Bearer secret-wore"}, 401},
		{"a wrong cookie", closed, "GET", "/", []string{cookie + "x"}, 401},
		{"a bearer", closed, "GET", "/", []string{"Authorization: Bearer " + token}, served},
		{"a bearer in any case", closed, "GET", "/", []string{"Authorization: bearer  " + token}, served},
		{"no scheme", closed, "GET", "/", []string{"Authorization: " + token}, 401},
		{"a cookie", closed, "GET", "/", []string{cookie + token}, served},
		{"the link", closed, "GET", "/?token=" + token, nil, 303},
		{"another page with the cookie", closed, "PUT", "/", []string{cookie + token, "Origin: http://example.com"}, 403},
		{"another page with the token", closed, "POST", "/", []string{"Authorization: Bearer " + token, "Origin: http://example.com"}, served},
		{"a proxy that keeps the host", proxied, "PUT", "/", []string{proxiedCookie, "Host: av.example.com", "Origin: https://av.example.com"}, served},
		{"a proxy that names ours", proxied, "PUT", "/", []string{proxiedCookie, "Origin: https://av.example.com"}, served},
		{"a proxy with no token", proxied, "GET", "/", []string{"Host: av.example.com"}, 401},
		{"a name that is not the proxy's", proxied, "GET", "/", []string{proxiedCookie, "Host: example.com", "X-Forwarded-Host: av.example.com"}, 403},
		{"the proxy's name without TLS", proxied, "PUT", "/", []string{proxiedCookie, "Host: av.example.com", "Origin: http://av.example.com"}, 403},
		{"another of the proxy's ports", proxied, "PUT", "/", []string{proxiedCookie, "Host: av.example.com", "Origin: https://av.example.com:444"}, 403},
		{"a proxy that was not named", closed, "PUT", "/", []string{cookie + token, "Origin: https://av.example.com", "X-Forwarded-Host: av.example.com"}, 403},
		{"a preflight goes no further", closed, "OPTIONS", "/", []string{"Origin: http://example.com", "Access-Control-Request-Method: POST"}, 200},
	} {
		req, _ := http.NewRequestWithContext(t.Context(), tc.method, "http://"+tc.site.Addr().String()+tc.path, nil)
		for _, line := range tc.headers {
			name, value, _ := strings.Cut(line, ": ")
			if req.Header.Set(name, value); name == "Host" {
				req.Host = value
			}
		}
		resp, err := http.DefaultTransport.RoundTrip(req)
		if err != nil {
			t.Fatal(err)
		}
		if _ = resp.Body.Close(); resp.StatusCode != tc.want {
			t.Errorf("%s: %s, want %d", tc.name, resp.Status, tc.want)
		}
	}
}

func TestASiteBehindAProxyHasAToken(t *testing.T) {
	public, err := ParseOrigin("https://AV.example.com:443/")
	if site := serve(t, "", public); err != nil || len(site.Token) < 20 || site.URL() != "https://av.example.com/?token="+site.Token {
		t.Errorf("%s, %v", site.URL(), err)
	}
}

func TestOtherAddressesHaveAToken(t *testing.T) {
	site, err := NewSite("0.0.0.0:0", "", "")
	if err != nil {
		t.Fatal(err)
	}
	if _ = site.Close(); len(site.Token) < 20 || !strings.HasSuffix(site.URL(), "?token="+site.Token) {
		t.Errorf("the token is %q, at %s", site.Token, site.URL())
	}
	if _, err := NewSite(":0", "short", ""); err == nil {
		t.Error("a short token was taken")
	}
}

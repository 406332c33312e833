package httpd

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

// Site is a listener for pages and WebRTC, and who may use it.
type Site struct {
	net.Listener
	// Token is asked of every request, unless it is empty.
	Token string
	// public is where a reverse proxy serves the site. Only the operator says so: no Forwarded header is believed.
	public Origin
}

var tokenForm = regexp.MustCompile(`^[\w.~+/=-]{8,200}$`)

// NewSite listens. Behind a proxy, and on any address but the loopback, there must be a token, so one is made if none is given.
func NewSite(addr, token string, public Origin) (Site, error) {
	if token != "" && !tokenForm.MatchString(token) {
		return Site{}, fmt.Errorf("a token must have from 8 to 200 letters, digits and %q", "._~+/=-")
	}
	l, err := Listen(addr)
	if err == nil && token == "" && (public != "" || !IsLoopback(l)) {
		token = rand.Text()
	}
	return Site{l, token, public}, err
}

// URL returns the address of the first page, with the token.
func (s Site) URL() string {
	u := url.URL{Scheme: "http", Host: s.Addr().String(), Path: "/"}
	if addr := s.Addr().(*net.TCPAddr); addr.IP.IsUnspecified() {
		u.Host = fmt.Sprint("localhost:", addr.Port)
	}
	if s.public != "" {
		u.Scheme, u.Host, _ = strings.Cut(string(s.public), "://")
	}
	if s.Token != "" {
		u.RawQuery = url.Values{"token": {s.Token}}.Encode()
	}
	return u.String()
}

func (s Site) is(token string) bool {
	return s.Token != "" && subtle.ConstantTimeCompare([]byte(token), []byte(s.Token)) == 1
}

func bearerToken(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimLeft(token, " ")
	}
	return ""
}

// Serve serves those who may use the site until ctx ends, and closes it.
func (s Site) Serve(ctx context.Context, h http.Handler) error {
	return serveAs(ctx, s, s.public, s.guard(h))
}

// guard asks for the token, as a bearer token, in a cookie, or once in the URL.
// The pages of other sites get nothing, unless they bear it.
func (s Site) guard(h http.Handler) http.Handler {
	name := fmt.Sprint("avsync-", s.Addr().(*net.TCPAddr).Port) // cookies are not kept apart by port
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
		header.Set("Cache-Control", "no-store")
		bearer := bearerToken(r)
		origin, cookies := r.Header.Get("Origin"), r.CookiesNamed(name)
		// The proxy's host may serve other sites, on other ports or without TLS.
		own := !s.public.hasHost(r.Host) && (origin == "http://"+r.Host || origin == "https://"+r.Host)
		foreign := origin != "" && !own && origin != string(s.public)
		preflight := s.Token != "" && r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
		switch {
		case foreign && (preflight || s.is(bearer)):
			header.Set("Access-Control-Allow-Origin", "*")
			header.Set("Access-Control-Allow-Methods", "GET, POST, PUT, PATCH, DELETE")
			header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, If-Match")
			header.Set("Access-Control-Expose-Headers", "Location, Retry-After, ETag, Link, Accept-Patch")
			if header.Set("Accept-Post", "application/sdp"); !preflight {
				h.ServeHTTP(w, r)
			}
		case foreign:
			http.Error(w, "a page from another site needs the token; a page behind a proxy needs --public-url", http.StatusForbidden)
		case r.Method == http.MethodGet && r.URL.Path == "/" && s.is(r.URL.Query().Get("token")):
			http.SetCookie(w, &http.Cookie{Name: name, Value: s.Token, Path: "/", HttpOnly: true, Secure: s.public.isSecure(), SameSite: http.SameSiteLaxMode})
			http.Redirect(w, r, "/", http.StatusSeeOther)
		case s.Token == "" || s.is(bearer) || len(cookies) > 0 && s.is(cookies[0].Value):
			h.ServeHTTP(w, r)
		default:
			header.Set("WWW-Authenticate", "Bearer")
			http.Error(w, "open the address with the token that was printed at the start, or send that as a bearer token", http.StatusUnauthorized)
		}
	})
}

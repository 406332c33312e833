// Package httpd serves HTTP with the limits and checks that all our commands share.
package httpd

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/avsync/avsync/cmd/internal/cli"
)

// maxConnections bounds what clients can make a server hold.
const maxConnections = 512

// Listen listens on HOST:PORT. With no host, that is the loopback.
func Listen(addr string) (net.Listener, error) {
	if strings.HasPrefix(addr, ":") {
		addr = "127.0.0.1" + addr
	}
	return net.Listen("tcp", addr)
}

// IsLoopback reports whether only this host can connect.
func IsLoopback(l net.Listener) bool { return l.Addr().(*net.TCPAddr).IP.IsLoopback() }

// Serve serves until ctx ends, and closes l.
func Serve(ctx context.Context, l net.Listener, h http.Handler) error {
	return serveAs(ctx, l, "", h)
}

// serveAs answers to the name of a reverse proxy too.
func serveAs(ctx context.Context, l net.Listener, public Origin, h http.Handler) error {
	loopback := IsLoopback(l)
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("X-Content-Type-Options", "nosniff")
			// A web page can point a name of its own at the loopback, and then read what it serves.
			if loopback && !namesLoopback(r.Host) && !public.hasHost(r.Host) {
				http.Error(w, "use localhost or 127.0.0.1 as the host; a page behind a proxy needs --public-url", http.StatusForbidden)
				return
			}
			h.ServeHTTP(w, r)
		}),
		ReadHeaderTimeout: 5 * time.Second, ReadTimeout: 15 * time.Second, WriteTimeout: 15 * time.Second, IdleTimeout: time.Minute,
		MaxHeaderBytes: 16 << 10, ErrorLog: log.New(io.Discard, "", 0),
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(netutil.LimitListener(l, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func namesLoopback(hostPort string) bool {
	host, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		host = strings.Trim(hostPort, "[]")
	}
	addr, _ := netip.ParseAddr(host)
	return addr.IsLoopback() || strings.EqualFold(host, "localhost")
}

// JSON answers with a value.
func JSON[T any](w http.ResponseWriter, value T) {
	w.Header().Set("Content-Type", "application/json")
	_ = cli.WriteJSON(w, value) // the client has gone
}

// Package relayhttp serves a relay's status, traces, metrics and health.
package relayhttp

import (
	"fmt"
	"net/http"
	"net/netip"

	"github.com/avsync/avsync/cmd/internal/httpd"
	"github.com/avsync/avsync/transport/relay"
)

// Handler returns the routes. None of them changes anything.
func Handler(r *relay.Relay) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", httpd.Metrics(func(out httpd.Samples) { collect(r.Status(), out) }))
	mux.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) { httpd.JSON(w, r.Status()) })
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if !r.Status().Healthy() {
			http.Error(w, "no link is up", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	tracing := make(chan struct{}, 2) // each asks every relay
	mux.HandleFunc("GET /trace", func(w http.ResponseWriter, req *http.Request) {
		group, err := netip.ParseAddr(req.URL.Query().Get("group"))
		if err != nil || !group.IsMulticast() {
			http.Error(w, "give a multicast group, as in /trace?group=239.1.2.3", http.StatusBadRequest)
			return
		}
		select {
		case tracing <- struct{}{}:
			httpd.JSON(w, r.Trace(req.Context(), group.Unmap().WithZone("")))
			<-tracing
		default:
			http.Error(w, "two traces are running; try again", http.StatusTooManyRequests)
		}
	})
	return mux
}

// Package page holds the web pages, which load nothing from elsewhere.
package page

import (
	"embed"
	"net/http"
)

//go:embed *.html *.css *.js *.svg
var files embed.FS

// The pages.
const (
	Receiver  = "receiver.html"
	Publisher = "publisher.html"
)

// Register serves a page at /, and what it needs under /page/.
func Register(mux *http.ServeMux, name string) {
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, files, name) })
	mux.HandleFunc("GET /page/{file}", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, files, r.PathValue("file")) })
}

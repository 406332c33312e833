// Package web serves a receiver to browsers: its streams over WHEP, a page that
// shows and controls it, its report, and metrics.
package web

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"slices"
	"strconv"
	"sync"

	"github.com/avsync/avsync/cmd/avsync-recv/internal/broadcast"
	"github.com/avsync/avsync/cmd/internal/httpd"
	"github.com/avsync/avsync/cmd/internal/page"
	"github.com/avsync/avsync/cmd/internal/rtc"
	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/sim/netsim"
)

// Config sets up a [Server].
type Config struct {
	Site  httpd.Site
	Reach rtc.Reach
	Hub   *broadcast.Hub
	// Do runs a function with the receiver to itself, as [receiver.Listener.Do] does.
	Do func(context.Context, func(*receiver.Receiver)) error
	// Title and Source say what is received. They may come from the network.
	Title, Source string
	// Path, if not nil, is the demo's network.
	Path       *netsim.Path
	MaxViewers int
}

// Server keeps the last half minute of what a receiver has done, for the page.
type Server struct {
	cfg Config
	run string // tells a page that has outlived an earlier run

	mu       sync.Mutex
	report   receiver.Report
	settings receiver.Settings
	samples  []sample
}

// sample is a moment of the streams that are sending.
type sample struct {
	N       int                   `json:"n"`
	Time    float64               `json:"time_s"`
	Streams []streamSample        `json:"streams"`
	Sync    []receiver.SyncReport `json:"sync"`
}

type streamSample struct {
	receiver.Scope
	Delay  float64 `json:"buffer_delay_ms"`
	Jitter float64 `json:"jitter_ms"`
}

const (
	keptSamples = 4 * 30
	// plotted is the most streams that are sampled.
	plotted = 8
)

// New returns a server that has seen nothing yet.
func New(cfg Config) *Server { return &Server{cfg: cfg, run: rand.Text()} }

// Observe takes a sample. Call it four times a second.
func (s *Server) Observe(report receiver.Report, scopes []receiver.Scope, settings receiver.Settings) {
	next := sample{N: 1, Time: report.Duration, Streams: []streamSample{}, Sync: []receiver.SyncReport{}}
	sampled := map[uint32]bool{}
	for _, scope := range scopes {
		i := slices.IndexFunc(report.Streams, func(o receiver.StreamReport) bool { return o.SSRC == scope.SSRC && o.Sending })
		if i >= 0 && len(next.Streams) < plotted {
			next.Streams, sampled[scope.SSRC] = append(next.Streams, streamSample{scope, report.Streams[i].Delay, report.Streams[i].Jitter}), true
		}
	}
	for _, pair := range report.Sync {
		if sampled[pair.Audio] && sampled[pair.Video] {
			next.Sync = append(next.Sync, pair)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := len(s.samples); n > 0 {
		next.N += s.samples[n-1].N
	}
	s.report, s.settings, s.samples = report, settings, append(s.samples[max(len(s.samples)+1-keptSamples, 0):], next)
}

func (s *Server) latest() receiver.Report {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.report
}

// Run serves until ctx ends, and closes the site.
func (s *Server) Run(ctx context.Context) error {
	host, err := rtc.NewServer(s.cfg.Site.Addr().(*net.TCPAddr), s.cfg.Reach)
	if err != nil {
		return errors.Join(err, s.cfg.Site.Close())
	}
	defer host.Close()
	ctx, cancel := context.WithCancel(ctx)
	mux := http.NewServeMux()
	viewers := &rtc.Endpoint{Limit: s.cfg.MaxViewers, Reach: s.cfg.Reach, Open: func(o rtc.Offer) (rtc.Session, error) { return s.cfg.Hub.Open(host, o) }}
	viewers.Register(ctx, mux, "/whep")
	defer viewers.Wait()
	defer cancel()

	page.Register(mux, page.Receiver)
	mux.Handle("GET /metrics", httpd.Metrics(s.collect))
	mux.HandleFunc("GET /report.json", func(w http.ResponseWriter, _ *http.Request) { httpd.JSON(w, s.latest()) })
	mux.HandleFunc("GET /state", s.state)
	mux.HandleFunc("GET /pictures", s.pictures)
	mux.HandleFunc("PUT /settings", s.putSettings)
	if path := s.cfg.Path; path != nil {
		mux.HandleFunc("PUT /network", func(w http.ResponseWriter, r *http.Request) {
			update(w, r, path.Conditions(), path.Set)
		})
	}
	return s.cfg.Site.Serve(ctx, mux)
}

// state answers with all that the page shows, and the samples after the one that it has.
func (s *Server) state(w http.ResponseWriter, r *http.Request) {
	after, _ := strconv.Atoi(r.URL.Query().Get("after"))
	state := struct {
		Run       string             `json:"run"`
		Title     string             `json:"title"`
		Source    string             `json:"source"`
		Report    receiver.Report    `json:"report"`
		Settings  receiver.Settings  `json:"settings"`
		Broadcast broadcast.Status   `json:"broadcast"`
		Network   *netsim.Conditions `json:"network,omitempty"`
		Samples   []sample           `json:"samples"`
	}{Run: s.run, Title: s.cfg.Title, Source: s.cfg.Source, Broadcast: s.cfg.Hub.Status(), Samples: []sample{}}
	if s.cfg.Path != nil {
		state.Network = new(s.cfg.Path.Conditions())
	}
	s.mu.Lock()
	state.Report, state.Settings = s.report, s.settings
	for _, one := range s.samples {
		if one.N > after {
			state.Samples = append(state.Samples, one)
		}
	}
	s.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	if text, err := json.Marshal(state); err == nil {
		_, _ = w.Write(append(usertext.PrintableJSON(text), '\n')) // the client has gone
	}
}

func (s *Server) putSettings(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	current := s.settings
	s.mu.Unlock()
	update(w, r, current, func(settings receiver.Settings) (refusal error) {
		err := s.cfg.Do(r.Context(), func(rx *receiver.Receiver) {
			refusal = rx.Apply(settings)
			s.mu.Lock()
			defer s.mu.Unlock()
			s.settings = rx.Settings()
		})
		return cmp.Or(err, refusal)
	})
}

// update applies the fields of a request to a value. Those that it leaves out stay as they are.
func update[T receiver.Settings | netsim.Conditions](w http.ResponseWriter, r *http.Request, value T, apply func(T) error) {
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, 4<<10))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&value)
	if err == nil {
		err = apply(value)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

package rtc

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"strings"
	"sync"

	"github.com/pion/sdp/v3"
	"github.com/pion/webrtc/v3"
)

const maxSDP = 64 << 10

// Session is one peer of an [Endpoint].
type Session struct {
	Connection *webrtc.PeerConnection
	// Run is called once the connection is up, and must return when ctx ends.
	Run func(ctx context.Context)
}

// ErrNotYet is for an endpoint that has nothing to give now, but may soon.
var ErrNotYet = errors.New("nothing is playing yet")

// ErrUnsuitable is for an offer that is well formed, and asks for what the endpoint does not do.
var ErrUnsuitable = errors.New("the offer does not suit")

// Endpoint is the server's side of WHIP (RFC 9725), or of WHEP, which is the same but for the way that media go.
type Endpoint struct {
	// Open makes the session for an offer, which has yet to be applied.
	Open func(Offer) (Session, error)
	// Receives is set for WHIP.
	Receives bool
	// Limit is the most sessions at once.
	Limit int
	Reach Reach

	ctx      context.Context
	running  sync.WaitGroup
	mu       sync.Mutex
	sessions map[string]place
}

// place is what an endpoint keeps of a session.
type place struct {
	end   context.CancelFunc
	ufrag string // the peer's, which changes if it restarts ICE
}

// Register serves the endpoint at a path. Its sessions end with ctx.
func (e *Endpoint) Register(ctx context.Context, mux *http.ServeMux, path string) {
	e.ctx, e.sessions = ctx, map[string]place{}
	mux.HandleFunc("POST "+path, e.post)
	mux.HandleFunc("PATCH "+path+"/{id}", e.patch)
	mux.HandleFunc("DELETE "+path+"/{id}", func(w http.ResponseWriter, r *http.Request) {
		if !e.remove(r.PathValue("id")) {
			http.Error(w, "no such session", http.StatusNotFound)
		}
	})
	for _, method := range []string{"GET ", "OPTIONS "} {
		mux.HandleFunc(method+path, func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodOptions { // some clients must know before they make their offer
				e.Reach.link(w.Header())
			}
			w.Header().Set("Accept-Post", "application/sdp")
			w.Header().Set("Content-Type", "application/sdp") // a player knows WHEP by this
		})
		mux.HandleFunc(method+path+"/{id}", func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Accept-Patch", fragmentType)
			if _, ok := e.find(r.PathValue("id")); !ok {
				http.Error(w, "no such session", http.StatusNotFound)
			}
		})
	}
}

// Wait returns once ctx has ended and every session is closed.
func (e *Endpoint) Wait() {
	<-e.ctx.Done()
	e.Len() // whoever is adding a session has now done so
	e.running.Wait()
}

// Len returns the number of sessions.
func (e *Endpoint) Len() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.sessions)
}

func (e *Endpoint) find(id string) (place, bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	p, ok := e.sessions[id]
	return p, ok
}

// add keeps a place for a session, if there is room.
func (e *Endpoint) add(id string, p place) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.sessions) >= e.Limit || e.ctx.Err() != nil {
		return false
	}
	e.sessions[id] = p
	e.running.Add(1)
	return true
}

func (e *Endpoint) remove(id string) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	p, ok := e.sessions[id]
	if delete(e.sessions, id); ok {
		p.end()
	}
	return ok
}

func hasType(r *http.Request, want string) bool {
	kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	return kind == want
}

func (e *Endpoint) post(w http.ResponseWriter, r *http.Request) {
	if !hasType(r, "application/sdp") {
		http.Error(w, "the body must be an offer, of type application/sdp", http.StatusUnsupportedMediaType)
		return
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxSDP))
	if err != nil || strings.Count(string(body), "\nm=") > 8 {
		http.Error(w, "the offer is cut short, or has over 64 KiB or 8 sections", http.StatusRequestEntityTooLarge)
		return
	}
	id := rand.Text()
	body, err = e.start(id, body, r)
	switch {
	case errors.Is(err, ErrNotYet):
		w.Header().Set("Retry-After", "1")
		http.Error(w, err.Error(), http.StatusConflict)
	case errors.Is(err, ErrUnsuitable):
		http.Error(w, err.Error(), http.StatusUnprocessableEntity)
	case errors.Is(err, errFull):
		w.Header().Set("Retry-After", "1")
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	case err != nil:
		http.Error(w, "the offer cannot be answered: "+err.Error(), http.StatusBadRequest)
	default:
		w.Header().Set("Content-Type", "application/sdp")
		w.Header().Set("Location", r.URL.Path+"/"+id)
		w.Header().Set("ETag", entityTag(id))
		w.Header().Set("Accept-Patch", fragmentType)
		e.Reach.link(w.Header())
		w.WriteHeader(http.StatusCreated)
		_, _ = w.Write(body)
	}
}

var errFull = errors.New("there are too many sessions")

// start answers an offer and runs its session, if there is room.
func (e *Endpoint) start(id string, body []byte, r *http.Request) ([]byte, error) {
	offer := &sdp.SessionDescription{}
	if err := offer.Unmarshal(body); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(e.ctx)
	if !e.add(id, place{cancel, attribute(offer, "ice-ufrag")}) {
		cancel()
		return nil, fmt.Errorf("%w: the limit of %d has been reached", errFull, e.Limit)
	}
	release := func() {
		e.remove(id)
		e.running.Done()
	}
	var s Session
	offered, err := readOffer(offer, e.Receives)
	if err == nil {
		s, err = e.Open(offered)
	}
	if err != nil {
		release()
		return nil, err
	}
	connected, alive, end := Watch(ctx, s.Connection)
	go func() {
		defer release()
		select {
		case <-connected:
			s.Run(alive)
		case <-alive.Done():
		}
		end()
		_ = s.Connection.Close()
	}()
	answer, err := e.Reach.answer(alive, s.Connection, offer, r)
	if err != nil {
		end()
	}
	return answer, err
}

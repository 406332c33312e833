package rtc

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

const fragmentType = "application/trickle-ice-sdpfrag"

// entityTag names a session's ICE session, which is never restarted.
func entityTag(id string) string { return `"` + id + `"` }

// matches reports whether If-Match names a tag. RFC 9725 writes the wildcard in quotes, and RFC 9110 without.
func matches(ifMatch []string, tag string) bool {
	return slices.ContainsFunc(strings.Split(strings.Join(ifMatch, ","), ","), func(one string) bool {
		return slices.Contains([]string{tag, `*`, `"*"`}, strings.TrimSpace(one))
	})
}

// patch takes trickled candidates (RFC 9725, 4.3). It need not keep them: an ICE-lite
// agent makes no checks, and learns the peer's addresses from those that the peer makes.
func (e *Endpoint) patch(w http.ResponseWriter, r *http.Request) {
	id, ifMatch := r.PathValue("id"), r.Header.Values("If-Match")
	s, ok := e.find(id)
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxSDP))
	ufrag, malformed := readFragment(string(body))
	switch {
	case !ok:
		http.Error(w, "no such session", http.StatusNotFound)
	case !hasType(r, fragmentType):
		w.Header().Set("Accept-Patch", fragmentType)
		http.Error(w, "the body must be of type "+fragmentType, http.StatusUnsupportedMediaType)
	case len(ifMatch) == 0:
		http.Error(w, "If-Match must have the session's ETag", http.StatusPreconditionRequired)
	case !matches(ifMatch, entityTag(id)):
		http.Error(w, "If-Match does not have the session's ETag", http.StatusPreconditionFailed)
	case err != nil:
		http.Error(w, "the fragment is cut short, or has over 64 KiB", http.StatusRequestEntityTooLarge)
	case malformed != nil:
		http.Error(w, "the fragment is malformed: "+malformed.Error(), http.StatusBadRequest)
	case ufrag != s.ufrag:
		http.Error(w, "ICE cannot be restarted; start a new session", http.StatusUnprocessableEntity)
	default:
		w.WriteHeader(http.StatusNoContent)
	}
}

var (
	lineForm = regexp.MustCompile(`^[a-z]=.`)
	// candidateForm takes any transport and address, as those that are of no use must be passed over in silence.
	candidateForm = regexp.MustCompile(`^\S+ \d+ \S+ \d+ \S+ \d+ typ \S`)
)

// readFragment checks an SDP fragment (RFC 8840, 9), and returns its ICE username fragment.
func readFragment(text string) (ufrag string, _ error) {
	for line := range strings.Lines(text) {
		line = strings.TrimRight(line, "\r\n")
		switch key, value, _ := strings.Cut(line, ":"); {
		case line != "" && !lineForm.MatchString(line), key == "a=candidate" && !candidateForm.MatchString(value):
			return "", fmt.Errorf("it has the line %.60q", line)
		case key == "a=ice-ufrag" && ufrag == "":
			ufrag = value
		}
	}
	if ufrag == "" {
		return "", errors.New("it has no a=ice-ufrag")
	}
	return ufrag, nil
}

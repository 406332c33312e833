package sender

import (
	"path/filepath"
	"strings"
)

// titleOf names a session after its input. The title is announced to all, so of a URL,
// any other part of which may hold a password or a stream key, it has only the scheme.
func titleOf(input string) string {
	if input == "" {
		return "avsync test clip"
	}
	if scheme, _, isURL := strings.Cut(input, "://"); isURL {
		return strings.ToUpper(scheme)
	}
	return filepath.Base(input)
}

package relay

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/avsync/avsync/internal/encoding/usertext"
)

// Key is a pre-shared key. The zero value is no key, and opens nothing.
type Key [32]byte

// NewKey returns a random key.
func NewKey() (k Key) {
	_, _ = rand.Read(k[:]) // it never fails
	return k
}

// Text returns the key as a key file holds it: in base64, on one line.
func (k Key) Text() []byte { return append(base64.StdEncoding.AppendEncode(nil, k[:]), '\n') }

// String keeps the key out of logs.
func (Key) String() string { return "(key)" }

// ReadKey reads a key file. Blank lines, and comments after #, are passed over.
func ReadKey(path string) (Key, error) {
	lines, err := usertext.Read(path, 64<<10)
	if err != nil {
		return Key{}, err
	}
	for i, line := range lines {
		line, _, _ = strings.Cut(line, "#")
		lines[i] = strings.TrimSpace(line)
	}
	b, err := base64.StdEncoding.DecodeString(strings.Join(lines, ""))
	if err != nil || len(b) != len(Key{}) || Key(b) == (Key{}) {
		return Key{}, fmt.Errorf("%s is not a key of 32 bytes in base64; make one with avsync-relay keygen", path)
	}
	return Key(b), nil
}

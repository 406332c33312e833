package relay

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestKeyFiles(t *testing.T) {
	key, path := NewKey(), filepath.Join(t.TempDir(), "k")
	for text, ok := range map[string]bool{
		string(key.Text()): true, "\ufeff# ours\r\n " + strings.TrimSpace(string(key.Text())) + " \r\n": true,
		"": false, "secret": false, string(key.Text()[4:]): false, string(Key{}.Text()): false,
	} {
		_ = os.WriteFile(path, []byte(text), 0o600)
		if got, err := ReadKey(path); ok != (err == nil) || ok && got != key {
			t.Errorf("%q: %v", text, err)
		}
	}
}

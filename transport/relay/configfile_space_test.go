package relay

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAnOddCharacterIsNamed(t *testing.T) {
	for text, want := range map[string]string{
		"routing\u00a0= \"a\"": "no-break space", "routing =\u00a0\"a\"": "no-break space", "\u00a0routing = \"a\"": "no-break space",
		"routing = \"a\"\u00a0": "no-break space", "routing = “a”": "U+201C", "groups = [\"a\",\u00a0\"b\"]": "no-break space",
	} {
		path := filepath.Join(t.TempDir(), "net.toml")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := ReadLayout(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

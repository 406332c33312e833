package usertext

import (
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestLines(t *testing.T) {
	for name, text := range map[string]string{
		"line feed":             "a\né",
		"carriage return":       "a\ré",
		"converted twice":       "a\r\r\né",
		"UTF-8 with a mark":     "\ufeffa\r\né",
		"DOS end of file":       "a\r\né\x1a",
		"little-endian, marked": "\xff\xfea\x00\n\x00\xe9\x00",
		"big-endian, marked":    "\xfe\xff\x00a\x00\n\x00\xe9",
		"little-endian":         "a\x00\n\x00\xe9\x00",
		"big-endian":            "\x00a\x00\n\x00\xe9",
	} {
		if got := Lines([]byte(text)); !slices.Equal(got, []string{"a", "é"}) {
			t.Errorf("%s: %q", name, got)
		}
	}
}

func FuzzLines(f *testing.F) {
	f.Add([]byte("a\r\n\xe9"))
	f.Add([]byte("\ufeffa\r\n\xe9"))
	f.Add([]byte("\xff\xfea\x00\r\x00\x00\xd8"))
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, line := range Lines(b) {
			if !utf8.ValidString(line) || strings.ContainsAny(line, "\r\n") {
				t.Errorf("line %q", line)
			}
		}
	})
}

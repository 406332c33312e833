// Package usertext handles text that comes from users or the network: it reads files as editors on
// any system save them, and makes text safe to print.
package usertext

import (
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\x1a", "")

// Lines decodes UTF-8 or UTF-16, with or without a byte-order mark, and splits
// it at any kind of line end. The text must start with an ASCII character.
// Bytes that are not valid become U+FFFD.
func Lines(b []byte) []string {
	encoding := unicode.UTF8
	switch {
	case len(b) < 2:
	case b[0] == 0:
		encoding = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case b[1] == 0:
		encoding = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	text, _, _ := transform.Bytes(unicode.BOMOverride(encoding.NewDecoder()), b) // these decoders replace, and do not fail
	// After a UTF-8 mark, BOMOverride passes the bytes on unchecked.
	return strings.Split(lineEnds.Replace(strings.ToValidUTF8(string(text), "\ufffd")), "\n")
}

// Read returns the [Lines] of a file, or an error if it has more than limit bytes.
func Read(path string, limit int) ([]string, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, int64(limit)+1))
	if err != nil {
		return nil, err
	}
	if len(data) > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d KiB", path, limit>>10)
	}
	return Lines(data), nil
}

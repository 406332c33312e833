package usertext

import (
	"strconv"
	"strings"
	"unicode"
)

// Printable makes text safe to show on one line of a terminal. Control
// characters, and those that reorder or hide text, become escapes such as \x1b.
// Bytes that are not UTF-8 become U+FFFD.
func Printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

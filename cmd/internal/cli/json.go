package cli

import (
	"encoding/json"
	"io"

	"github.com/avsync/avsync/internal/encoding/usertext"
)

// WriteJSON writes a value with indentation. Characters that a terminal may act on are written as escapes.
func WriteJSON[T any](w io.Writer, value T) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	_, err = w.Write(append(usertext.PrintableJSON(text), '\n'))
	return err
}

package cli

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestJSONHasNoRawControlCharacters(t *testing.T) {
	const name = "é\u009b2J\u007f\u202e\U000e0001"
	var text strings.Builder
	var back string
	if err := WriteJSON(&text, name); err != nil || json.Unmarshal([]byte(text.String()), &back) != nil || back != name ||
		text.String() != `"é\u009b2J\u007f\u202e\udb40\udc01"`+"\n" {
		t.Errorf("%q, %v", text.String(), err)
	}
}

package usertext

import (
	"encoding/json"
	"errors"
	"testing"
)

func TestPrintable(t *testing.T) {
	for in, want := range map[string]string{
		`Zoë's 講堂 C:\a`:        `Zoë's 講堂 C:\a`,
		"\x1b]0;x\a\r\n":       `\x1b]0;x\a\r\n`,
		"\u009b2J\u202eab\xff": `\u009b2J\u202eab` + "\ufffd",
	} {
		if got := Printable(in); got != want {
			t.Errorf("%q: got %q, want %q", in, got, want)
		}
	}
}

func FuzzPrintableJSON(f *testing.F) {
	f.Add("\u009b2J\u202e\U000e0041\\\n\xff")
	f.Fuzz(func(t *testing.T, text string) {
		plain, _ := json.Marshal(text)
		safe := PrintableJSON(plain)
		var got, want string
		if err := errors.Join(json.Unmarshal(safe, &got), json.Unmarshal(plain, &want)); err != nil || got != want || Printable(string(safe)) != string(safe) {
			t.Errorf("%q becomes %q: %v", plain, safe, err)
		}
	})
}

package usertext

import "testing"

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

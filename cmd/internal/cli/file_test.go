package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCreateFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out")
	for _, c := range []struct {
		text, want string
		overwrite  bool
	}{{"first", "first", false}, {"second", "first", false}, {"3", "3", true}} {
		if f, err := CreateFile(path, c.overwrite); err == nil {
			_, _ = f.WriteString(c.text)
			_ = f.Close()
		} else if !strings.Contains(err.Error(), "--overwrite") {
			t.Error(err)
		}
		if got, err := os.ReadFile(path); string(got) != c.want {
			t.Errorf("after writing %q the file holds %q, %v", c.text, got, err)
		}
	}

	device, err := CreateFile(os.DevNull, false)
	if err != nil {
		t.Fatal(err)
	}
	_ = device.Close()
	if _, err := CreateFile(t.TempDir(), false); err == nil {
		t.Error("a directory was accepted")
	}
}

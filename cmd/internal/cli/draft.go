package cli

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Draft is an output file that takes its name only once it is whole, so that a
// run that fails leaves the last one's output as it was.
type Draft struct {
	file *os.File
	path string // "" when file is a device or a pipe, which is written directly
}

// NewDraft checks that path can be written. A file that is there is replaced if
// it is empty or starts with signature, as the output of an earlier run does,
// and otherwise only if overwrite is set. With no signature, none is ours.
func NewDraft(path, signature string, overwrite bool) (*Draft, error) {
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		return &Draft{file: f}, err
	}
	if err == nil && !overwrite && info.Size() > 0 && !startsWith(path, signature) {
		return nil, ErrExists(path)
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	f, err := os.OpenFile(filepath.Join(filepath.Dir(path), "."+rand.Text()+".tmp"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("cannot write %s: %w", path, cause.Err)
	}
	return &Draft{file: f, path: path}, err
}

func startsWith(path, signature string) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }()
	start := make([]byte, len(signature))
	_, err = io.ReadFull(f, start)
	return err == nil && signature != "" && string(start) == signature
}

// Write has write fill the file, and then gives it its name.
func (d *Draft) Write(write func(io.Writer) error) error {
	err := cmp.Or(write(d.file), d.file.Close())
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot write %s: %w", cmp.Or(d.path, d.file.Name()), cause.Err)
	}
	if err != nil || d.path == "" {
		return err
	}
	return os.Rename(d.file.Name(), d.path)
}

// Discard removes the draft, unless it has been written.
func (d *Draft) Discard() {
	_ = d.file.Close()
	if d.path != "" {
		_ = os.Remove(d.file.Name())
	}
}

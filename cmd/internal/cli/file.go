package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// CreateFile opens an output file for writing. It refuses to replace a regular
// file unless overwrite is set. A device or a pipe, such as /dev/stdout, has
// nothing to lose, and is always accepted.
func CreateFile(path string, overwrite bool) (*os.File, error) {
	const create, mode = os.O_WRONLY | os.O_CREATE, 0o666
	if overwrite {
		return os.OpenFile(path, create|os.O_TRUNC, mode)
	}
	f, err := os.OpenFile(path, create|os.O_EXCL, mode)
	if !errors.Is(err, fs.ErrExist) {
		return f, err
	}
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		return nil, ErrExists(path)
	}
	return os.OpenFile(path, create, mode)
}

// ErrExists returns the error for an output file that is in the way.
func ErrExists(path string) error {
	return fmt.Errorf("%s already exists; choose another name, or add --overwrite", path)
}

// SameFile reports whether two names are those of one regular file.
func SameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && first.Mode().IsRegular() && os.SameFile(first, second)
}

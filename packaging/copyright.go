package main

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// copyright returns our licence, and that of all that is linked into the programs for a target.
func copyright(ctx context.Context, env []string, stderr io.Writer) (file, error) {
	list := exec.CommandContext(ctx, "go", "list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}}\t{{.Dir}}{{end}}{{else}}Go\t{{.Root}}{{end}}", "./cmd/...")
	list.Env, list.Stderr = env, stderr
	out, err := list.Output()
	if err != nil {
		return file{}, err
	}
	modules := slices.Compact(slices.Sorted(strings.Lines(string(out))))
	var text []byte
	for _, line := range slices.Concat([]string{"avsync, from https://" + module + "\t."}, modules) {
		name, dir, ok := strings.Cut(strings.TrimSpace(line), "\t")
		if !ok {
			continue
		}
		notices, err := noticesIn(os.DirFS(dir))
		if err != nil {
			return file{}, fmt.Errorf("%s: %w", name, err)
		}
		text = fmt.Appendf(text, "%s\n%s\n\n%s\n\n", name, strings.Repeat("=", len(name)), notices)
	}
	return file{"copyright", 0o644, text}, nil
}

func noticesIn(dir fs.FS) ([]byte, error) {
	entries, err := fs.ReadDir(dir, ".")
	var text []byte
	for _, entry := range entries {
		name, _, _ := strings.Cut(strings.ToUpper(entry.Name()), ".")
		if err == nil && !entry.IsDir() && slices.Contains([]string{"LICENSE", "LICENCE", "COPYING", "NOTICE"}, name) {
			var notice []byte
			notice, err = fs.ReadFile(dir, entry.Name())
			text = append(text, notice...)
		}
	}
	if err == nil && text == nil {
		err = fs.ErrNotExist
	}
	if err != nil {
		return nil, fmt.Errorf("its licence cannot be read: %w", err)
	}
	return text, nil
}

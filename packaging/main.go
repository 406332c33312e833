// Command packaging builds the archives, the Debian packages and their checksums. It needs only Go.
//
//	go run ./packaging 1.0.0
package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

const module = "github.com/avsync/avsync"

type command struct {
	Release string   `arg:"" help:"Its version, such as 1.0.0."`
	Out     string   `help:"The folder to write to." default:"dist"`
	Target  []string `help:"What to build for." default:"linux/amd64,linux/arm64,darwin/arm64,windows/amd64" placeholder:"OS/ARCH"`
}

func main() {
	var c command
	parsed := kong.Parse(&c, kong.Name("packaging"), kong.Description("Build a release, from the top of the repository."))
	parsed.FatalIfErrorf(c.run(context.Background(), os.Stdout, os.Stderr))
}

// file is one of an archive.
type file struct {
	name string
	mode int64
	data []byte
}

// under returns some files as they are in a folder.
func under(folder string, files ...file) []file {
	files = slices.Clone(files)
	for i := range files {
		files[i].name = folder + "/" + files[i].name
	}
	return files
}

func (c *command) run(ctx context.Context, stdout, stderr io.Writer) error {
	if c.Release = strings.TrimPrefix(c.Release, "v"); !regexp.MustCompile(`^\d+\.\d+\.\d+(-[0-9A-Za-z.]+)?$`).MatchString(c.Release) {
		return fmt.Errorf("%q is not a version such as 1.0.0 or 1.1.0-rc.1", c.Release)
	}
	manual, err := readManual()
	if err != nil {
		return fmt.Errorf("run this at the top of the repository: %w", err)
	}
	var outputs []file
	for _, target := range c.Target {
		system, arch, _ := strings.Cut(target, "/")
		env := append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch)
		programs, err := c.build(ctx, env, stderr)
		if err != nil {
			return fmt.Errorf("build for %s: %w", target, err)
		}
		licences, err := copyright(ctx, env, stderr)
		if err != nil {
			return fmt.Errorf("gather the licences for %s: %w", target, err)
		}
		manual := append(slices.Clone(manual), licences)
		name := fmt.Sprintf("avsync_%s_%s_%s", c.Release, system, arch)
		switch contents := under(name, slices.Concat(programs, manual)...); system {
		case "windows":
			outputs = append(outputs, file{name: name + ".zip", data: zipOf(contents)})
		case "linux":
			outputs = append(outputs, debOf(c.Release, arch, programs, manual))
			fallthrough
		default:
			outputs = append(outputs, file{name: name + ".tar.gz", data: tarOf(contents)})
		}
	}
	var sums []byte
	for _, f := range outputs {
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(f.data), f.name)
	}
	if err := os.MkdirAll(c.Out, 0o755); err != nil {
		return err
	}
	for _, f := range append(outputs, file{name: "SHA256SUMS", data: sums}) {
		if err := os.WriteFile(filepath.Join(c.Out, f.name), f.data, 0o644); err != nil {
			return err
		}
		fmt.Fprintln(stdout, filepath.Join(c.Out, f.name))
	}
	return nil
}

func (c *command) build(ctx context.Context, env []string, stderr io.Writer) ([]file, error) {
	dir, err := os.MkdirTemp("", "avsync-release")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	build := exec.CommandContext(ctx, "go", "build", "-trimpath", "-ldflags", "-s -w -X "+module+"/cmd/internal/cli.release=v"+c.Release, "-o", dir, "./cmd/...")
	build.Env, build.Stderr = env, stderr
	if err := build.Run(); err != nil {
		return nil, err
	}
	return read(os.DirFS(dir), 0o755, "*")
}

func readManual() ([]file, error) {
	return read(os.DirFS("."), 0o644, "LICENSE", "README.md", "SECURITY.md", "docs/*.*")
}

func read(from fs.FS, mode int64, patterns ...string) (files []file, err error) {
	for _, pattern := range patterns {
		names, _ := fs.Glob(from, pattern)
		if names == nil {
			return nil, fmt.Errorf("there is no %s", pattern)
		}
		for _, name := range names {
			data, err := fs.ReadFile(from, name)
			if err != nil {
				return nil, err
			}
			files = append(files, file{name, mode, data})
		}
	}
	return files, nil
}

package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"
)

type echo struct {
	Offset time.Duration `required:"" help:"What to print."`
	err    error
}

func (e *echo) Run(_ context.Context, stdout, _ io.Writer) error {
	fmt.Fprint(stdout, e.Offset)
	return e.err
}

func TestRun(t *testing.T) {
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []struct {
		args           string
		err            error
		status         int
		stdout, stderr string
	}{
		{"--offset -40ms", nil, 0, "-40ms", ""},
		{"--help", errors.New("ran"), 0, "What to print.", ""},
		{"", nil, 2, "", "echo: missing flags: --offset=DURATION (see echo --help)\n"},
		{"--offset 1s --loud", nil, 2, "", "echo: unknown flag --loud (see echo --help)\n"},
		{"--offset 1s", fmt.Errorf("a: %w", Usagef("b")), 2, "1s", "echo: a: b\n"},
		{"--offset 1s", errors.New("a\nb\x1b[2J"), 1, "1s", `echo: a; b\x1b[2J` + "\n"},
		{"--offset 1s", context.Canceled, 0, "1s", ""},
	} {
		var stdout, stderr strings.Builder
		status := Program{Name: "echo", Command: &echo{err: c.err}}.Run(interrupted, strings.Fields(c.args), &stdout, &stderr)
		if status != c.status || !strings.Contains(stdout.String(), c.stdout) || stderr.String() != c.stderr {
			t.Errorf("%q, %v: got %d, %q, %q", c.args, c.err, status, &stdout, &stderr)
		}
	}
}

// Package cli gives the commands the same manners: flags, one-line errors, exit
// statuses, signals and care for the user's files and terminal.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/avsync/avsync/internal/encoding/usertext"
)

// The exit statuses.
const (
	done       = 0
	failed     = 1
	wrongUsage = 2
)

// Command is a pointer to a struct whose fields, tagged for kong, are its flags.
type Command interface {
	// Run does the work, writing data to stdout and all else to stderr. When
	// ctx is cancelled it finishes its output and returns.
	Run(ctx context.Context, stdout, stderr io.Writer) error
}

// Program is a command with the name and the description that its help shows.
type Program struct {
	Name, Description string
	Command           Command
}

// Main runs the program as this process, and exits. The first SIGINT or SIGTERM
// cancels the command's context, and the second kills the process.
func (p Program) Main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(p.Run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

// Run parses args, runs the command and returns the exit status: 0 when it is
// done or was interrupted, 1 when it failed, and 2 for wrong usage.
func (p Program) Run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	err := p.run(ctx, args, stdout, stderr)
	if err == nil || ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return done
	}
	fmt.Fprintf(stderr, "%s: %s\n", p.Name, usertext.Printable(strings.ReplaceAll(withoutSecrets(err.Error()), "\n", "; ")))
	if errors.As(err, new(UsageError)) {
		return wrongUsage
	}
	return failed
}

func (p Program) run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	helped := false
	var common struct {
		Version kong.VersionFlag `help:"Print the version."`
	}
	parser, err := kong.New(p.Command,
		kong.Name(p.Name), kong.Description(p.Description), kong.Writers(stdout, stderr),
		kong.Embed(&common), kong.Vars{"version": p.Name + " " + version()},
		kong.WithHyphenPrefixedParameters(true), // for negative values
		kong.Exit(func(int) { helped = true }))
	if err != nil {
		return err
	}
	parsed, err := parser.Parse(args)
	if helped {
		return nil
	}
	if err != nil {
		name := p.Name
		if at, ok := errors.AsType[*kong.ParseError](err); ok && at.Context != nil && at.Context.Selected() != nil {
			name += " " + at.Context.Selected().Name
		}
		return Usagef("%w (see %s --help)", err, name)
	}
	if node := parsed.Selected(); node != nil {
		return node.Target.Addr().Interface().(Command).Run(ctx, stdout, stderr)
	}
	return p.Command.Run(ctx, stdout, stderr)
}

// Subcommands is embedded in a struct whose fields, tagged cmd, are each a [Command].
type Subcommands struct{}

// Run is reached only when no subcommand was named.
func (Subcommands) Run(context.Context, io.Writer, io.Writer) error {
	return Usagef("name a command (see --help)")
}

// UsageError is a mistake on the command line.
type UsageError struct{ error }

// Usagef returns a [UsageError], formatted as by [fmt.Errorf].
func Usagef(format string, args ...any) error { return UsageError{fmt.Errorf(format, args...)} }

// Unwrap returns the cause.
func (e UsageError) Unwrap() error { return e.error }

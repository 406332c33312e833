package interop

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/testenv"
)

// binVariable names the folder of built commands. It is set only inside the namespace.
const binVariable = "AVSYNC_INTEROP_BIN"

const setUpLoopback = `ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo src 127.0.0.1 && exec "$@"`

func isolated(args ...string) *exec.Cmd {
	return exec.Command("unshare", append([]string{"-rn", "sh", "-c", setUpLoopback, "sh"}, args...)...)
}

// TestMain builds the commands and runs the tests again inside a namespace, as
// outside programs cannot all be told to keep their multicast on loopback.
func TestMain(m *testing.M) {
	if os.Getenv(binVariable) != "" || isolated("true").Run() != nil {
		m.Run()
		return
	}
	if err := buildAndRerun(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRerun() error {
	bin, err := os.MkdirTemp("", "avsync")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(bin) }()
	if out, err := exec.Command("go", "build", "-o", bin, "../../...").CombinedOutput(); err != nil {
		return fmt.Errorf("build: %w\n%s", err, out)
	}
	if _, err := exec.LookPath("ffmpeg"); err == nil { // without which they are not run
		if err := buildExamples(bin); err != nil {
			return err
		}
	}
	rerun := isolated(os.Args...)
	rerun.Env = append(os.Environ(), binVariable+"="+bin, "PATH="+bin+string(filepath.ListSeparator)+os.Getenv("PATH"))
	rerun.Stdout, rerun.Stderr = os.Stdout, os.Stderr
	return rerun.Run()
}

// rig runs programs in a folder of its own.
type rig struct {
	testing.TB
	dir string
	// limit is how long a program may run.
	limit time.Duration
}

func newRig(t *testing.T, programs ...string) rig {
	t.Helper()
	r := soleRig(t, append(programs, "ffmpeg")...)
	t.Parallel()
	return r
}

// soleRig is for what must not share the machine.
func soleRig(tb testing.TB, programs ...string) rig {
	tb.Helper()
	if os.Getenv(binVariable) == "" {
		testenv.Unavailable(tb, "cannot make a network namespace with unshare and ip")
	}
	testenv.Need(tb, programs...)
	return rig{tb, tb.TempDir(), time.Minute}
}

// process is a running program and what it has printed.
type process struct {
	rig  rig
	cmd  *exec.Cmd
	done chan struct{}
	err  error

	mu     sync.Mutex
	output bytes.Buffer
}

func (p *process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(b)
}

func (p *process) printed() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// start runs a command line, which is split at spaces, until the test ends.
func (r rig) start(line string) *process {
	r.Helper()
	ctx, cancel := context.WithTimeout(r.Context(), r.limit)
	args := strings.Fields(line)
	p := &process{rig: r, cmd: exec.CommandContext(ctx, args[0], args[1:]...), done: make(chan struct{})}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr, p.cmd.WaitDelay = r.dir, p, p, time.Second
	if err := p.cmd.Start(); err != nil {
		cancel()
		r.Fatal(err)
	}
	go func() {
		p.err = p.cmd.Wait()
		close(p.done)
	}()
	r.Cleanup(func() {
		cancel()
		<-p.done
	})
	return p
}

func (r rig) run(line string) string {
	r.Helper()
	return r.start(line).wait()
}

// wait returns the output once the program has ended well.
func (p *process) wait() string {
	p.rig.Helper()
	if <-p.done; p.err != nil {
		p.rig.Fatalf("%s: %v\n%s", p.cmd, p.err, p.printed())
	}
	return p.printed()
}

// interrupt presses Ctrl-C and waits.
func (p *process) interrupt() {
	p.rig.Helper()
	_ = p.cmd.Process.Signal(os.Interrupt)
	p.wait()
}

// await returns once the program has printed text.
func (p *process) await(text string) *process {
	p.rig.Helper()
	for !strings.Contains(p.printed(), text) {
		select {
		case <-p.done:
			p.rig.Fatalf("%s ended without printing %q:\n%.4000s", p.cmd, text, p.printed())
		case <-time.After(10 * time.Millisecond):
		}
	}
	return p
}

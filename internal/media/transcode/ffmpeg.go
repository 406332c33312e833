// Package transcode has ffmpeg decode sound and convert video, as they play.
package transcode

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"sync"
	"time"
)

// abilities is what the installed ffmpeg says of itself, or nothing.
var abilities = sync.OnceValue(func() []byte {
	encoders, _ := exec.Command("ffmpeg", "-v", "error", "-encoders").Output()
	options, _ := exec.Command("ffmpeg", "-v", "error", "-h", "long").Output()
	return append(encoders, options...)
})

// Prepare asks ffmpeg what it can do, which takes a moment, so that no conversion need.
func Prepare() { abilities() }

func has(word string) bool { return lists(abilities(), word) }

// lists reports whether ffmpeg's help has a word. Newer ones follow an option with [:<stream_spec>].
func lists(help []byte, word string) bool {
	return bytes.Contains(help, []byte(word+" ")) || bytes.Contains(help, []byte(word+"["))
}

func need(encoder string) error {
	switch _, err := exec.LookPath("ffmpeg"); { // it may have gone since it was asked
	case err != nil || len(abilities()) == 0:
		return errors.New("ffmpeg is not installed")
	case !has(" " + encoder):
		return fmt.Errorf("this ffmpeg has no %s", encoder)
	}
	return nil
}

// process is ffmpeg between two pipes. Writing to it never waits.
type process struct {
	input chan []byte
	stop  context.CancelFunc
	done  chan struct{}
	err   error
}

// start runs ffmpeg, which may fall behind by backlog writes, and gives its output to read.
func start(args string, backlog int, read func(io.Reader) error) *process {
	ctx, stop := context.WithCancel(context.Background())
	p := &process{input: make(chan []byte, backlog), stop: stop, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		defer stop()
		p.err = p.run(ctx, args, read)
	}()
	return p
}

func (p *process) run(ctx context.Context, args string, read func(io.Reader) error) error {
	cmd := exec.CommandContext(ctx, "ffmpeg", strings.Fields("-v fatal -probesize 32 -analyzeduration 1 "+args+" -flush_packets 1 pipe:1")...)
	var complaint bytes.Buffer
	cmd.Stderr, cmd.WaitDelay = &complaint, time.Second
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := cmp.Or(inErr, outErr); err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case data := <-p.input:
				_, _ = in.Write(data) // if it has ended, reading finds that out
			}
		}
	}()
	err := read(bufio.NewReader(out))
	p.stop()
	_ = cmd.Wait()
	return fmt.Errorf("ffmpeg stopped: %.200s", cmp.Or(strings.TrimSpace(complaint.String()), err.Error()))
}

// write reports false if ffmpeg has fallen too far behind to take the data.
func (p *process) write(data []byte) bool {
	select {
	case p.input <- data:
		return true
	default:
		return false
	}
}

// Err returns why the conversion has ended, or nil.
func (p *process) Err() error {
	select {
	case <-p.done:
		return p.err
	default:
		return nil
	}
}

// Stop ends the conversion, and returns a channel that is closed once it has.
func (p *process) Stop() <-chan struct{} {
	p.stop()
	return p.done
}

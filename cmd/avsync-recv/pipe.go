package main

import (
	"fmt"
	"io"
	"os/signal"
	"syscall"
	"time"

	"github.com/avsync/avsync/audio"
)

// pipe writes raw samples to a reader that may be slow, without holding up the receiver.
type pipe struct {
	blocks  chan []byte
	failed  chan error
	warn    func(string)
	dropped bool
	// patient makes it wait for the reader, as a capture can.
	patient bool
}

// pipeBlocks is how many blocks of 10 ms may wait for the reader.
const pipeBlocks = 200

func newPipe(w io.Writer, warn func(string)) *pipe {
	signal.Ignore(syscall.SIGPIPE) // a reader that quits must not cost the recording its end
	p := &pipe{blocks: make(chan []byte, pipeBlocks), failed: make(chan error, 1), warn: warn}
	go func() {
		defer close(p.failed)
		for block := range p.blocks {
			if _, err := w.Write(block); err != nil {
				p.failed <- fmt.Errorf("--pcm: %w", err)
				return
			}
		}
	}()
	return p
}

func (p *pipe) write(samples []float32) error {
	if p.patient {
		select {
		case err := <-p.failed:
			return err
		case p.blocks <- audio.AppendPCM(nil, samples, 16):
			return nil
		}
	}
	select {
	case err := <-p.failed:
		return err
	case p.blocks <- audio.AppendPCM(nil, samples, 16):
	default:
		if !p.dropped {
			p.warn("standard output is read too slowly, so sound is being left out of it")
		}
		p.dropped = true
	}
	return nil
}

// close gives the reader as long to take what is left as that lasts.
func (p *pipe) close() error {
	if close(p.blocks); p.patient {
		return <-p.failed
	}
	select {
	case err := <-p.failed:
		return err
	case <-time.After(pipeBlocks * 10 * time.Millisecond):
		return nil
	}
}

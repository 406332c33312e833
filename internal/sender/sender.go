// Package sender paces a source's frames onto the network as RTP, with sender
// reports from one capture clock.
package sender

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"sync"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/payload"
	"github.com/avsync/avsync/internal/sdpfile"
	"github.com/avsync/avsync/internal/source"
	"github.com/avsync/avsync/transport"
)

const (
	// reportInterval is short so that a receiver that joins late is soon in sync.
	reportInterval = time.Second
	// bandwidth is the nominal rate of a session, which lets reports come that often.
	bandwidth = 1_000_000
	// readAhead is the number of frames read before their time, so that a slow read holds nothing up.
	readAhead = 32
)

// output is one track and its sockets.
type output struct {
	*stream
	description sdpfile.Stream
	rtp, rtcp   *transport.Conn
	session     *transport.Session
}

// Sender sends one source.
type Sender struct {
	source  source.Source
	outputs []*output
}

// New opens the sockets for sending src to the streams' addresses. It sends nothing yet.
func New(src source.Source, audio, video sdpfile.Stream, cfg transport.Config) (*Sender, error) {
	s := &Sender{source: src}
	for _, f := range src.Tracks() {
		o := &output{description: audio}
		if f.Kind == media.Video {
			o.description = video
		}
		s.outputs = append(s.outputs, o)
		if err := o.open(payload.Assign(f), cfg); err != nil {
			s.Close()
			return nil, err
		}
	}
	return s, nil
}

func (o *output) open(f media.Format, cfg transport.Config) (err error) {
	o.description.Kind, o.description.Formats, o.description.TTL = f.Kind, []media.Format{f}, cfg.TTL
	if o.stream, err = newStream(f); err != nil {
		return err
	}
	if o.rtp, err = transport.Dial(o.description.Addr, cfg); err != nil {
		return err
	}
	o.rtcp, err = transport.Dial(o.description.RTCP, cfg)
	return err
}

// Streams describes what is sent.
func (s *Sender) Streams() (streams []sdpfile.Stream) {
	for _, o := range s.outputs {
		streams = append(streams, o.description)
	}
	return streams
}

// Origin returns an address of this host, for the SDP.
func (s *Sender) Origin() netip.Addr { return s.outputs[0].rtp.LocalAddr().Addr().Unmap() }

// Close closes the sockets, and leaves the source open.
func (s *Sender) Close() {
	for _, o := range s.outputs {
		for _, conn := range []*transport.Conn{o.rtp, o.rtcp} {
			if conn != nil {
				_ = conn.Close()
			}
		}
	}
}

// batch is the packets of one frame, or the error that ended the source.
type batch struct {
	output  *output
	at      time.Duration
	packets []packet
	err     error
}

func (s *Sender) read(ctx context.Context, batches chan<- batch) {
	for b := (batch{}); b.err == nil; {
		track, f, err := s.source.Read()
		if b = (batch{output: s.outputs[track], at: f.DTS, err: err}); err == nil {
			if b.packets, err = b.output.packets(f); err != nil {
				b.err = fmt.Errorf("the %s frame at %v: %w", b.output.format.Codec, f.PTS, err)
			}
		}
		select {
		case batches <- b:
		case <-ctx.Done():
			return
		}
	}
}

// Run sends until the source or ctx ends, and then says BYE. A live source must
// have been opened with ctx, so that its Read ends with it.
func (s *Sender) Run(ctx context.Context) error {
	var reader sync.WaitGroup
	defer reader.Wait()
	reading, stop := context.WithCancel(ctx)
	defer stop()
	batches := make(chan batch, readAhead)
	reader.Go(func() { s.read(reading, batches) })

	p := pacer{outputs: s.outputs, live: s.source.Live()}
	err := p.run(ctx, batches)
	if ctx.Err() != nil || errors.Is(err, io.EOF) {
		err = nil
	}
	for _, o := range s.outputs {
		if o.session == nil {
			continue
		}
		if bye := o.session.Bye(time.Now()); bye != nil {
			err = cmp.Or(err, o.rtcp.Write(bye))
		}
	}
	return err
}

package avsync

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/session/capture"
	"github.com/avsync/avsync/internal/session/rtsp"
	"github.com/avsync/avsync/playout"
	"github.com/avsync/avsync/transport"
)

// Config sets up a [Receiver]. The zero value gives every frame as it was sent.
type Config struct {
	// SampleRate, unless it is 0, has each track of Opus, G.711, G.722, L16 or L24 decoded. It then comes
	// as unbroken [PCM] at this rate, 10 ms a frame, with losses concealed. Channels is 1 by default.
	SampleRate, Channels int
	// NewDecoder is as in [audio.Config]. That of package audio/opus conceals losses in Opus better than the default.
	NewDecoder func(audio.Codec, audio.Format) (audio.Decoder, audio.Concealer, error)

	// Record, if not empty, names a new Matroska file for all tracks: video as it was sent, and audio as PCM.
	// The file is complete once [Receiver.Close] has returned, and is removed if nothing came.
	Record string

	// Playout tunes every track's jitter buffer, as with its MinDelay, MaxDelay and Profile.
	// What it says of the stream, such as the clock rate, is taken from the source instead.
	Playout playout.Config

	// Together, if not nil, plays in step with the other receivers of a multicast source that do.
	Together *Together

	// Interface is where multicast is joined. By default the routing table chooses.
	Interface *net.Interface
	// TTL is that of multicast receiver reports and NACKs, as in [SendConfig].
	TTL int

	// RTSP is for a source that is an RTSP URL.
	RTSP RTSPConfig

	// Warn, if not nil, is told of trouble that does not stop the receiver, such as a format
	// that it cannot read. It must not block, or call the receiver. The text may come from the network.
	Warn func(text string)
}

// Together makes a receiver one of several rooms. Its frames are then due at the same moment as theirs.
type Together struct {
	// Name is what the other rooms call this one.
	Name string
	// ClocksAgree says that every room's wall clock is right, as with PTP.
	ClocksAgree bool
}

// Receiver plays RTP streams, and keeps those of each participant in lip sync. It is safe for concurrent use.
type Receiver struct {
	listener *receiver.Listener // nil for a capture
	frames   *queue
	running  context.Context
	stop     context.CancelFunc
	done     chan struct{}
	err      error // may be read once done is closed
}

// player is a listener or a replay.
type player func(context.Context, receiver.Config, func(*receiver.Receiver)) (receiver.Report, error)

// Open starts to receive from a source, which is one of these:
//
//   - the name of an SDP file;
//   - HOST:PORT, unicast or multicast, with audio on PORT and video on PORT+2;
//   - an rtsp:// or rtsps:// URL, which is connected to again whenever it fails;
//   - the name of a pcap, pcapng or rtpdump file, which plays as fast as its frames are read.
//
// ctx bounds only the opening. The receiver runs until it is closed, or the capture ends.
func Open(ctx context.Context, source string, cfg Config) (*Receiver, error) {
	if rtsp.Is(source) {
		return watch(ctx, source, cfg)
	}
	if file, closeFile := receiver.OpenCapture(source); file != nil {
		return replay(ctx, source, file, closeFile, cfg)
	}
	session, err := receiver.Describe(ctx, source)
	if err != nil {
		return nil, fmt.Errorf("avsync: %w", err)
	}
	streams, err := receiver.Addressed(source, session.Streams)
	if err != nil {
		return nil, fmt.Errorf("avsync: %w", err)
	}
	for _, s := range streams {
		if s.Encrypted && len(s.Keys) == 0 {
			return nil, fmt.Errorf("avsync: the %s of %s is encrypted (SRTP), and has no a=crypto line with its key", s.Kind, source)
		}
	}
	l, err := receiver.Listen(transport.Native{}, streams, transport.Config{Interface: cfg.Interface, TTL: ttl(cfg.TTL)})
	if err != nil {
		return nil, fmt.Errorf("avsync: %w", err)
	}
	return listen(l, cfg)
}

// NewReceiver returns a receiver with no source, for [AddTrack]. It runs until it is closed.
func NewReceiver(cfg Config) (*Receiver, error) {
	l, err := receiver.Listen(transport.Native{}, nil, transport.Config{})
	if err != nil {
		return nil, fmt.Errorf("avsync: %w", err)
	}
	return listen(l, cfg)
}

func listen(l *receiver.Listener, cfg Config) (*Receiver, error) {
	l.Drain = true
	return start(&Receiver{listener: l, frames: newQueue(false)}, l.Run, l.Close, cfg)
}

func replay(ctx context.Context, name string, file *capture.File, closeFile func(), cfg Config) (*Receiver, error) {
	contents, err := file.Survey(ctx, nil)
	if err != nil {
		closeFile()
		return nil, fmt.Errorf("avsync: %s: %w", name, err)
	}
	for _, note := range file.Notes {
		cfg.warn(note)
	}
	return start(&Receiver{frames: newQueue(true)}, receiver.Replay{File: file, Contents: contents}.Run, closeFile, cfg)
}

// start runs a player. It calls release once that has ended, or cannot begin.
func start(r *Receiver, play player, release func(), cfg Config) (*Receiver, error) {
	inner, err := cfg.resolve()
	if err == nil && cfg.Together != nil && (r.listener == nil || !r.listener.Multicast()) {
		err = receiver.ErrNoGroup
	}
	finish := func() error { return nil }
	if err == nil && cfg.Record != "" {
		inner.Recording, finish, err = createRecording(cfg.Record)
	}
	if err != nil {
		release()
		return nil, fmt.Errorf("avsync: %w", err)
	}
	r.running, r.stop = context.WithCancel(context.Background())
	r.done = make(chan struct{})
	inner.Play = func(p receiver.Played) { r.frames.push(r.running, frameOf(p)) }
	go func() {
		_, err := play(r.running, inner, func(*receiver.Receiver) {})
		r.stop()
		release()
		if err = cmp.Or(err, finish()); err != nil {
			r.err = fmt.Errorf("avsync: %w", err)
		}
		close(r.done)
		r.frames.end(cmp.Or(r.err, io.EOF))
	}()
	return r, nil
}

func (c Config) resolve() (receiver.Config, error) {
	p := &c.Playout // these describe one stream, and the source may have several
	p.Kind, p.ClockRate, p.ClockRates, p.FrameStart, p.KeyFrame = 0, 0, nil, nil, nil
	inner := receiver.Config{Playout: c.Playout, NewDecoder: c.NewDecoder, Together: (*receiver.Together)(c.Together), Warn: c.warn}
	if c.SampleRate != 0 || c.Channels != 0 {
		inner.PCM = audio.Format{Rate: c.SampleRate, Channels: cmp.Or(c.Channels, 1)}
		if err := inner.PCM.Validate(); err != nil {
			return inner, fmt.Errorf("SampleRate and Channels: %w", err)
		}
	}
	_, err := c.Playout.Resolve()
	return inner, err
}

func (c Config) warn(text string) {
	if c.Warn != nil {
		c.Warn(text)
	}
}

func createRecording(name string) (_ *matroska.Writer, finish func() error, _ error) {
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot record: %w", err)
	}
	w := matroska.NewWriter(file)
	return w, func() error {
		if w.Empty() {
			return errors.Join(file.Close(), os.Remove(name))
		}
		return errors.Join(w.Close(), file.Close())
	}, nil
}

// ReadFrame waits until the next frame of any track is due, and returns it. Once the receiver has
// ended and every frame has been read, it returns [io.EOF], or else the error that ended it.
//
// Up to 1,024 frames or 32 MiB wait to be read. Past that a capture waits too, and a live source
// drops the oldest, so a program that only records a live source need not read at all.
func (r *Receiver) ReadFrame(ctx context.Context) (Frame, error) { return r.frames.pop(ctx) }

// Close stops receiving, plays out at once what the jitter buffers hold, and completes the recording.
// It returns the error that ended the receiver, if any. It does not close a pion connection.
func (r *Receiver) Close() error {
	r.stop()
	<-r.done
	return r.err
}

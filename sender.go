package avsync

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/sender"
	"github.com/avsync/avsync/internal/session/rtsp"
	"github.com/avsync/avsync/internal/session/sdpfile"
)

// SendConfig sets up [SendFile] and [Dial]. The zero value works.
type SendConfig struct {
	// SDP, if not empty, names the file for receivers to open. It is written, or replaced, before the first packet.
	SDP string
	// Interface is where multicast is sent. By default the routing table chooses.
	Interface *net.Interface
	// TTL is how far multicast goes. The default is 1, the local network, and each one more
	// passes a router. A negative TTL keeps packets on this host.
	TTL int
	// Live is for [Dial], when frames are written as they are captured: each is then sent at once.
	// By default each is sent at its Time, so that they can be written as fast as they are made.
	Live bool
	// Copy has [SendFile] send AAC, H.265 and rotated video as they are stored, though ffmpeg could convert them.
	Copy bool
	// RTSP is for [SendFile] with an RTSP URL.
	RTSP RTSPConfig
	// Warn, if not nil, is told of trouble that does not stop the sending, such as a track that is left out.
	Warn func(text string)
}

// ttl returns the time to live on the wire for that of a config.
func ttl(configured int) int { return max(cmp.Or(configured, 1), 0) }

func (c SendConfig) resolve(ctx context.Context, to string) (sender.Config, error) {
	addr, err := sender.Destination(ctx, to)
	return sender.Config{To: addr, Interface: c.Interface, TTL: ttl(c.TTL), Ready: c.ready}, err
}

func (c SendConfig) ready(plan sender.Plan) error {
	for _, note := range plan.Notes {
		Config{Warn: c.Warn}.warn(note)
	}
	if c.SDP == "" {
		return nil
	}
	return os.WriteFile(c.SDP, sdpfile.Marshal(plan.Session), 0o666)
}

// SendFile sends a WAV, MP4, Matroska or WebM file in real time; with ffmpeg installed, it sends anything
// that ffmpeg reads. to is HOST:PORT, unicast or multicast: audio goes to PORT, video to PORT+2, and RTCP
// one above each. It returns nil at the end of the file, or ctx's error if that ends first.
//
// name may also be an rtsp:// or rtsps:// URL, whose packets are passed on until ctx ends.
func SendFile(ctx context.Context, name, to string, cfg SendConfig) error {
	inner, err := cfg.resolve(ctx, to)
	input, statErr := os.Stat(name)
	if !rtsp.Is(name) {
		err = cmp.Or(err, statErr)
	}
	if err != nil {
		return fmt.Errorf("avsync: %w", err)
	}
	if sdp, err := os.Stat(cfg.SDP); err == nil && os.SameFile(input, sdp) {
		return fmt.Errorf("avsync: SDP names %s, which is the file to send", name)
	}
	inner.Input, inner.Source.Copy, inner.RTSP = name, cfg.Copy, cfg.RTSP.resolve(cfg.Warn)
	if _, err := sender.Run(ctx, inner); err != nil && ctx.Err() == nil {
		return fmt.Errorf("avsync: %w", err)
	}
	return ctx.Err()
}

// Sender sends frames as RTP, with sender reports, and answers NACKs. It is safe for concurrent use.
type Sender struct {
	formats []Format
	feed    *feed
	done    chan struct{}
	err     error // may be read once done is closed

	mu sync.Mutex
	// reached is the greatest Time that has been taken, at reachedAt. That is zero before the first frame.
	reached   time.Duration
	reachedAt time.Time
	lastAudio *time.Duration
}

// Dial returns a sender of at most one track of audio and one of video. It can send H264, VP8, Opus, PCMU, PCMA
// and PCM. to is as for [SendFile]. ctx bounds only the opening; the sender runs until it is closed.
func Dial(ctx context.Context, to string, cfg SendConfig, tracks ...Format) (*Sender, error) {
	inner, err := cfg.resolve(ctx, to)
	formats, formatErr := sendable(tracks)
	if err = cmp.Or(err, formatErr); err != nil {
		return nil, fmt.Errorf("avsync: %w", err)
	}
	s := &Sender{formats: slices.Clone(tracks), done: make(chan struct{})}
	s.feed = &feed{formats: formats, live: cfg.Live, frames: make(chan fed), ended: make(chan struct{})}
	ready := make(chan struct{})
	inner.Ready = func(plan sender.Plan) error {
		err := cfg.ready(plan)
		if err == nil {
			close(ready)
		}
		return err
	}
	go func() {
		defer close(s.done)
		running, stop := context.WithCancel(context.Background())
		defer stop()
		context.AfterFunc(running, func() { _ = s.feed.Close() }) // which ends a blocked read
		if _, err := sender.Send(running, stop, inner, s.feed, "avsync"); err != nil && !errors.Is(err, sender.ErrEmpty) {
			s.err = fmt.Errorf("avsync: %w", err)
		}
	}()
	select {
	case <-ready:
		return s, nil
	case <-s.done:
		return nil, s.err
	}
}

// sendable returns the formats on the wire of some tracks.
func sendable(tracks []Format) (formats []media.Format, _ error) {
	for _, t := range tracks {
		f := media.Format{Kind: media.Audio, Codec: media.Codec(t.Codec), ClockRate: t.SampleRate, Channels: cmp.Or(t.Channels, 1)}
		switch t.Codec {
		case Opus: // its clock is the same at every sample rate
			if f.ClockRate, f.Channels = 48000, cmp.Or(t.Channels, 2); f.Channels > 2 {
				return nil, fmt.Errorf("cannot send %d channels of Opus, only 1 or 2", f.Channels)
			}
		case PCMU, PCMA:
			f.ClockRate = cmp.Or(f.ClockRate, 8000)
		case PCM:
			f.Codec = media.L16
		case H264, VP8:
			f = media.Format{Kind: media.Video, Codec: f.Codec, ClockRate: media.VideoClockRate}
		default:
			return nil, fmt.Errorf("cannot send %q, only H264, VP8, Opus, PCMU, PCMA and PCM", t.Codec)
		}
		if err := (audio.Format{Rate: f.ClockRate, Channels: f.Channels}).Validate(); f.Kind == media.Audio && err != nil {
			return nil, fmt.Errorf("%s: %w", t.Codec, err)
		}
		if slices.ContainsFunc(formats, func(o media.Format) bool { return o.Kind == f.Kind }) {
			return nil, fmt.Errorf("cannot send two tracks of %s to one address", f.Kind)
		}
		formats = append(formats, f)
	}
	if len(formats) == 0 {
		return nil, errors.New("there is no track to send")
	}
	return formats, nil
}

// WriteFrame sends a frame on the track that has its Codec. Of the rest it uses only Time and Data, which it copies.
// Write all tracks' frames in the order of their times, and give frames that were captured together the same Time.
// Each frame of audio must have a later Time than the last.
// It waits while the frames are more than a second or so ahead of those being sent, or until the sender is closed.
func (s *Sender) WriteFrame(f Frame) error {
	track := slices.IndexFunc(s.formats, func(t Format) bool { return t.Codec == f.Codec })
	if track < 0 {
		return fmt.Errorf("avsync: the sender has no track of %q", f.Codec)
	}
	format := s.feed.formats[track]
	data, err := f.wireData(format)
	if err == nil && format.Kind == media.Audio {
		err = s.followAudio(f.Time)
	}
	if err != nil {
		return fmt.Errorf("avsync: a frame of %s: %w", f.Codec, err)
	}
	if s.approach(f.Time) {
		select {
		case s.feed.frames <- fed{track, media.Frame{PTS: f.Time, DTS: f.Time, Data: data}}:
			s.reach(f.Time)
			return nil
		case <-s.feed.ended:
		}
	}
	<-s.done
	return cmp.Or(s.err, errors.New("avsync: the sender is closed"))
}

// followAudio refuses audio whose time stands still or goes back, which would be taken for an overlap and never be sent.
func (s *Sender) followAudio(t time.Duration) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lastAudio != nil && t <= *s.lastAudio {
		return fmt.Errorf("its Time of %v is not after the last frame's, %v", t, *s.lastAudio)
	}
	s.lastAudio = &t
	return nil
}

// approach waits out most of a long gap before a frame, and reports false if the sender is closed first.
// Close waits for every frame that has been taken, so one that is an hour ahead must not be taken yet.
func (s *Sender) approach(t time.Duration) bool {
	const lead = 2 * time.Second
	s.mu.Lock()
	gap, since := t-s.reached, s.reachedAt
	s.mu.Unlock()
	if since.IsZero() || gap <= lead {
		return true
	}
	select {
	case <-time.After(gap - lead - time.Since(since)):
		return true
	case <-s.feed.ended:
		return false
	}
}

func (s *Sender) reach(t time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reachedAt.IsZero() || t > s.reached {
		s.reached, s.reachedAt = t, time.Now()
	}
}

// Close waits until every frame that was written has been sent, and says BYE. It returns the error that ended the sender, if any.
func (s *Sender) Close() error {
	_ = s.feed.Close()
	<-s.done
	return s.err
}

// feed is the source of the frames that are written.
type feed struct {
	formats []media.Format
	live    bool
	frames  chan fed
	ended   chan struct{}
	end     sync.Once
}

type fed struct {
	track int
	frame media.Frame
}

func (f *feed) Tracks() []media.Format { return f.formats }
func (f *feed) Live() bool             { return f.live }
func (f *feed) Notes() []string        { return nil }

func (f *feed) Read() (int, media.Frame, error) {
	select {
	case next := <-f.frames:
		return next.track, next.frame, nil
	case <-f.ended:
		return 0, media.Frame{}, io.EOF
	}
}

func (f *feed) Close() error {
	f.end.Do(func() { close(f.ended) })
	return nil
}

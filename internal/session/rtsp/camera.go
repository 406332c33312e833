// Package rtsp plays a camera or a server over RTSP, and gives its packets and sender
// reports as streams that carry on when it has to connect again.
package rtsp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/liberrors"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

const (
	// A camera that has gone is called again after retryPause. redialLimit is short, as TCP's own tries grow far apart.
	retryPause, redialLimit = 500 * time.Millisecond, 2 * time.Second
	// refusedPause follows a refused password, as cameras lock out those who keep trying.
	refusedPause = 30 * time.Second
)

// Config says how to reach a camera. The zero value works.
type Config struct {
	// Transport is "udp" or "tcp". By default UDP is tried first.
	Transport string
	// Fingerprint is the SHA-256 of the one certificate to trust, in hexadecimal.
	Fingerprint string
	// Password is for a URL that has a user and no password.
	Password string
	// Warn, if not nil, is told when the camera goes and comes back.
	Warn func(text string)
}

// Camera is an RTSP source.
type Camera struct {
	address  address
	tls      *tls.Config
	protocol atomic.Pointer[gortsplib.Protocol] // nil until one is chosen, or UDP has failed
	warn     func(text string)
	first    *connection
}

// Sink takes a camera's streams, one call at a time. A track is an index of [Camera.Formats].
type Sink interface {
	// Packet must not keep p or its payload.
	Packet(track int, p *rtp.Packet)
	Report(track int, sr *rtcp.SenderReport)
}

// Open connects to a URL and reads its description. ctx bounds only that.
func Open(ctx context.Context, url string, cfg Config) (_ *Camera, err error) {
	c := &Camera{}
	c.warn = func(text string) {
		if cfg.Warn != nil {
			cfg.Warn(c.String() + ": " + text)
		}
	}
	if c.address, err = parseAddress(url, cfg.Password); err != nil {
		return nil, err
	}
	if c.tls, err = pinned(cfg.Fingerprint); err != nil {
		return nil, err
	}
	if c.tls != nil && c.address.url.Scheme != "rtsps" {
		return nil, errors.New("a fingerprint needs an rtsps:// URL, as rtsp:// is not encrypted")
	}
	switch cfg.Transport {
	case "":
	case "udp":
		c.protocol.Store(new(gortsplib.ProtocolUDP))
	case "tcp":
		c.protocol.Store(new(gortsplib.ProtocolTCP))
	default:
		return nil, fmt.Errorf("the RTSP transport %q is not udp or tcp", cfg.Transport)
	}
	if c.first, err = c.connect(ctx, describeLimit); err != nil && ctx.Err() != nil {
		return nil, fmt.Errorf("%v: %w", c, ctx.Err())
	} else if err != nil {
		return nil, fmt.Errorf("%v: %s", c, c.explain(err))
	}
	return c, nil
}

// String returns the scheme and the host, which hold no secret.
func (c *Camera) String() string { return c.address.String() }

// Formats returns those of the first audio and the first video track.
func (c *Camera) Formats() []media.Format { return c.first.formats }

func (c *Camera) server() netip.AddrPort { return c.first.server }

// Close hangs up a camera that is not playing. [Camera.Play] does so by itself.
func (c *Camera) Close() { c.first.client.Close() }

// Play feeds a sink until ctx ends, which is no error. It fails if the camera will not play
// at first, or comes back with other formats. It may be called once.
func (c *Camera) Play(ctx context.Context, sink Sink) error {
	line := newTimeline(c.Formats())
	started, err := play(ctx, c.first, line, sink, func() {})
	if !started && ctx.Err() == nil {
		return fmt.Errorf("%v: %s", c, c.explain(err))
	}
	for told := ""; ctx.Err() == nil; {
		why, pause := c.explain(err), retryPause
		if errors.Is(err, io.EOF) {
			why = "it has hung up"
		}
		if why != told {
			told = why
			c.warn(why + "; connecting again")
		}
		if status, ok := errors.AsType[liberrors.ErrClientBadStatusCode](err); ok && status.Code == base.StatusUnauthorized {
			pause = refusedPause
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause):
		}
		var conn *connection
		if conn, err = c.connect(ctx, redialLimit); err != nil {
			continue
		}
		if was, now := summary(c.Formats()), summary(conn.formats); !slices.Equal(was, now) {
			conn.client.Close()
			return fmt.Errorf("%v has changed from %v to %v; start again to take that", c, was, now)
		}
		line.reconnect(time.Now())
		_, err = play(ctx, conn, line, sink, func() { told = ""; c.warn("playing again") })
	}
	return nil
}

// summary has what a receiver of some formats relies on, in any order of tracks.
func summary(formats []media.Format) (names []string) {
	for _, f := range formats {
		name := fmt.Sprintf("%s/%d", f.Codec, f.ClockRate)
		if f.Kind == media.Audio {
			name += fmt.Sprintf("/%d", f.Channels)
		}
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}

// play runs one connection to its end, and closes it.
func play(ctx context.Context, conn *connection, line *timeline, sink Sink, playing func()) (started bool, _ error) {
	defer conn.client.Close()
	defer context.AfterFunc(ctx, conn.client.Close)()
	// A server that has restarted may order and number its tracks anew.
	own := func(i int) int {
		return slices.IndexFunc(line.tracks, func(t track) bool { return t.format.Kind == conn.formats[i].Kind })
	}
	var mu sync.Mutex
	err := conn.start(func(i int, p *rtp.Packet) {
		mu.Lock()
		defer mu.Unlock()
		i = own(i)
		out := rtp.Packet{Payload: p.Payload, Header: rtp.Header{
			Version: 2, Marker: p.Marker, PayloadType: line.tracks[i].format.PayloadType, SequenceNumber: p.SequenceNumber, Timestamp: p.Timestamp, SSRC: p.SSRC,
		}}
		now := time.Now()
		for _, p := range line.tracks[i].gate.pass(now, &out) {
			if sr := line.packet(now, i, &p.Header); sr != nil {
				sink.Report(i, sr)
			}
			sink.Packet(i, p)
		}
	}, func(i int, sr *rtcp.SenderReport) {
		mu.Lock()
		defer mu.Unlock()
		if sr = line.report(own(i), sr); sr != nil {
			sink.Report(own(i), sr)
		}
	})
	if err != nil {
		return false, err
	}
	playing()
	return true, conn.wait()
}

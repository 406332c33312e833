// Package sender sends a file, a device or the built-in clip as RTP, in real
// time, with sender reports that let receivers keep its tracks in sync.
package sender

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/payload"
	"github.com/avsync/avsync/internal/sdpfile"
	"github.com/avsync/avsync/internal/source"
	"github.com/avsync/avsync/transport"
)

// Config says what to send, and where.
type Config struct {
	// Input is a file or a device. The default is the built-in clip.
	Input  string
	Source source.Options
	// To is where audio goes. Video goes two ports above.
	To netip.AddrPort
	// Network is the system's own by default.
	Network transport.Network
	// Interface and TTL are as in [transport.Config]: TTL 0 stays on this host.
	Interface *net.Interface
	TTL       int
	// Duration is how much to send. The default is all of it.
	Duration time.Duration
	// Ready, if set, is called before the first packet, which waits for it.
	// An error from it ends the run.
	Ready func(Plan) error
	// Progress, if set, is given the results so far every 10 s. Sending waits for it.
	Progress func([]Result)
}

// Plan is what is about to be sent.
type Plan struct {
	Session sdpfile.Session
	// Interface carries the group. It is nil for unicast.
	Interface *net.Interface
	// Notes are what the user should be told about the input.
	Notes []string
}

// Result is what became of one stream.
type Result struct {
	Format media.Format
	Totals
	// Unsent counts the datagrams that the system refused.
	Unsent int64
	// Receivers are the last reports of those still listening.
	Receivers []transport.Reception
}

// Run sends until the input or the duration ends or ctx is cancelled, none of
// which is an error, and then says BYE. There are results if it began to send.
func Run(ctx context.Context, cfg Config) ([]Result, error) {
	audio, video, err := sdpfile.Pair(cfg.To)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	src, err := source.Open(ctx, cfg.Input, cfg.Source)
	if err != nil {
		return nil, err
	}
	defer func() { _ = src.Close() }()

	plan := Plan{Session: sdpfile.Session{Title: "avsync test clip"}, Notes: src.Notes()}
	if cfg.Input != "" {
		plan.Session.Title = filepath.Base(cfg.Input)
	}
	var formats []media.Format
	var links []*link
	for _, f := range src.Tracks() {
		stream := audio
		if f.Kind == media.Video {
			stream = video
		}
		f = payload.Assign(f)
		stream.Kind, stream.Formats, stream.TTL = f.Kind, []media.Format{f}, cfg.TTL
		l, err := dial(cmp.Or[transport.Network](cfg.Network, transport.Native{}), stream, transport.Config{Interface: cfg.Interface, TTL: cfg.TTL})
		if err != nil {
			return nil, err
		}
		defer l.close()
		formats, links = append(formats, f), append(links, l)
		plan.Session.Streams, plan.Interface = append(plan.Session.Streams, stream), l.rtp.Interface()
	}
	plan.Session.Origin = localAddr(cfg.To, plan.Interface)

	p, err := newPacer(formats, src.Live(), cfg.Duration, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())))
	if err != nil {
		return nil, err
	}
	if cfg.Ready != nil {
		if err := cfg.Ready(plan); err != nil {
			return nil, err
		}
	}
	err = play(ctx, cancel, p, src, links, cfg.Progress)
	return results(p, links), err
}

func results(p *pacer, links []*link) []Result {
	if !p.started() {
		return nil
	}
	all := make([]Result, len(links))
	for i, t := range p.tracks {
		all[i] = Result{Format: t.format, Totals: t.Totals, Unsent: links[i].unsent, Receivers: t.session.Receptions()}
	}
	return all
}

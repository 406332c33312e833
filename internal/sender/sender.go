// Package sender sends a file, a device or the built-in clip as RTP, in real
// time, with sender reports that let receivers keep its tracks in sync.
package sender

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/source"
	"github.com/avsync/avsync/internal/session/fec"
	"github.com/avsync/avsync/internal/session/rtsp"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

// Config says what to send, and where.
type Config struct {
	// Input is a file, a device or an RTSP URL. The default is the built-in clip.
	Input  string
	Source source.Options
	RTSP   rtsp.Config
	// To is where audio goes. Video goes two ports above.
	To netip.AddrPort
	// Network is the system's own by default.
	Network transport.Network
	// Interface and TTL are as in [transport.Config]: TTL 0 stays on this host.
	Interface *net.Interface
	TTL       int
	// DSCP is the class of service of all that is sent.
	DSCP int
	// PacketTime, if not 0, is how much PCM a packet holds, to the nearest sample.
	PacketTime time.Duration
	// PTP, if not nil, is the clock that timestamps are read from.
	PTP *PTP
	// NoRetransmission leaves requests for lost packets unanswered.
	NoRetransmission bool
	// FEC, unless it is zero, is the matrix of the parity that is sent beside each stream.
	FEC fec.Matrix
	// Duration is how much to send. The default is all of it.
	Duration time.Duration
	// Ready, if set, is called before the first packet, which waits for it.
	// An error from it ends the run.
	Ready func(Plan) error
	// Progress, if set, is given the results so far every 10 s. Sending waits for it.
	Progress func([]Result)
}

// Destination resolves HOST:PORT for [Config.To].
func Destination(ctx context.Context, address string) (netip.AddrPort, error) {
	to, err := transport.ResolveAddr(ctx, address)
	if err != nil {
		return to, err
	}
	if to.Addr().IsUnspecified() {
		return to, fmt.Errorf("the address needs a group or a host before the port, such as 239.1.2.3:%d", to.Port())
	}
	_, _, err = sdpfile.Pair(to)
	return to, err
}

// Plan is what is about to be sent.
type Plan struct {
	Session sdpfile.Session
	// Interface carries the group. It is nil for unicast.
	Interface *net.Interface
	// Notes are what the user should be told about the input.
	Notes []string
}

func (p Plan) formats() (formats []media.Format) {
	for _, s := range p.Session.Streams {
		formats = append(formats, s.Formats[0])
	}
	return formats
}

// Result is what became of one stream.
type Result struct {
	Format media.Format
	Totals
	Repairs Repairs
	// Unsent counts the datagrams that the system refused.
	Unsent int64
	// Receivers are the last reports of those still listening.
	Receivers []transport.Reception
}

// Run sends until the input or the duration ends or ctx is cancelled, none of
// which is an error, and then says BYE. There are results if it began to send.
func Run(ctx context.Context, cfg Config) ([]Result, error) {
	if rtsp.Is(cfg.Input) && cfg.Source.InputFormat == "" {
		return forwardCamera(ctx, cfg)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	src, err := source.Open(ctx, cfg.Input, cfg.Source)
	if err != nil {
		return nil, err
	}
	defer func() { _ = src.Close() }()
	return Send(ctx, cancel, cfg, src, titleOf(cfg.Input))
}

// Send is [Run] for a source that is open. stop must cancel ctx, and so end a read of the source that is blocked.
func Send(ctx context.Context, stop context.CancelFunc, cfg Config, src source.Source, title string) ([]Result, error) {
	plan, links, err := dialAll(cfg, src.Tracks())
	if err != nil {
		return nil, err
	}
	defer closeAll(links)
	plan.Session.Title, plan.Notes = title, src.Notes()
	p, err := newPacer(plan.formats(), src.Live(), cfg.Duration, newRand())
	if err != nil {
		return nil, err
	}
	for i, l := range links {
		p.tracks[i].protection = l.protection
		if err := cfg.applyTiming(p.tracks[i], &plan.Session.Streams[i]); err != nil {
			return nil, err
		}
	}
	if cfg.Ready != nil {
		if err := cfg.Ready(plan); err != nil {
			return nil, err
		}
	}
	err = play(ctx, stop, p, src, links, cfg.Progress)
	return results(p, links), err
}

func newRand() *rand.Rand { return rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())) }

func results(p *pacer, links []*link) []Result {
	if !p.started() {
		return nil
	}
	all := make([]Result, len(links))
	for i, t := range p.tracks {
		all[i] = Result{Format: t.format, Totals: t.Totals, Repairs: t.repairer.repairs(), Unsent: links[i].unsent, Receivers: t.session.Receptions()}
	}
	return all
}

package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/alecthomas/kong"

	"github.com/avsync/avsync/cmd/avsync-recv/internal/broadcast"
	"github.com/avsync/avsync/cmd/avsync-recv/internal/web"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/cmd/internal/httpd"
	"github.com/avsync/avsync/cmd/internal/rtc"
	"github.com/avsync/avsync/internal/receiver"
)

// webFlags says how to serve and publish over WebRTC.
type webFlags struct {
	Web        optionalAddr `help:"Serve a page with the player and plots, WHEP, metrics and the report. With no address, on 127.0.0.1:8080." placeholder:"ADDR"`
	Token      string       `help:"Token that the page asks for. Off the loopback, one is made if none is given." env:"AVSYNC_TOKEN"`
	MaxViewers int          `help:"Most viewers at once." default:"128"`
	WHIP       string       `name:"whip" help:"Publish to a WebRTC server." placeholder:"URL"`
	WHIPToken  string       `name:"whip-token" help:"Bearer token for that." env:"AVSYNC_WHIP_TOKEN"`

	Reach rtc.ReachFlags `embed:""`
}

// optionalAddr is a flag that may be given without its value.
type optionalAddr string

func (a *optionalAddr) Decode(ctx *kong.DecodeContext) error { //nolint:unparam // kong.MapperValue
	// What follows may be the source, so only a port with an address that is no group is ours.
	next := ctx.Scan.Peek()
	text, _ := next.Value.(string)
	addr, _ := netip.ParseAddrPort(text)
	if _, _, err := net.SplitHostPort(text); next.Type == kong.FlagValueToken || next.IsValue() && err == nil && !addr.Addr().IsMulticast() {
		*a = optionalAddr(text)
		ctx.Scan.Pop()
		return nil
	}
	*a = "127.0.0.1:8080"
	return nil
}

func (f webFlags) validate() error {
	if _, err := rtc.ParseRemote(f.WHIP); f.WHIP != "" && err != nil {
		return cli.Usagef("--whip: %w", err)
	}
	if f.MaxViewers < 1 || f.MaxViewers > 2000 {
		return cli.Usagef("--max-viewers %d is not from 1 to 2,000", f.MaxViewers)
	}
	if f.Web == "" && (f.Reach.PublicURL != "" || len(f.Reach.PublicAddress) > 0) {
		return cli.Usagef("--public-url and --public-address need --web")
	}
	_, err := f.Reach.Parse()
	return err
}

// webOutput is the page and the publisher. Either may be absent.
type webOutput struct {
	hub    *broadcast.Hub
	server *web.Server
	stop   context.CancelFunc
	parts  sync.WaitGroup
}

// start serves and publishes what l plays, until close.
func (f webFlags) start(ctx context.Context, l *receiver.Listener, cfg web.Config, say func(string)) (*webOutput, error) {
	reach, err := f.Reach.Parse()
	if err != nil {
		return nil, err
	}
	w := &webOutput{}
	if ctx, w.stop = context.WithCancel(ctx); f.Web == "" && f.WHIP == "" {
		return w, nil
	}
	w.hub = broadcast.NewHub()
	if f.Web != "" {
		site, err := httpd.NewSite(string(f.Web), f.Token, reach.Origin)
		if err != nil {
			w.stop()
			return nil, fmt.Errorf("--web: %w", err)
		}
		cfg.Site, cfg.Hub, cfg.Do, cfg.Source, cfg.MaxViewers = site, w.hub, l.Do, l.String(), f.MaxViewers
		cfg.Reach = reach
		w.server = web.New(cfg)
		w.parts.Go(func() {
			if err := w.server.Run(ctx); err != nil {
				say("--web: " + err.Error())
			}
		})
		say("watch at " + site.URL())
	}
	if url, err := rtc.ParseRemote(f.WHIP); err == nil {
		w.parts.Go(func() { w.hub.Publish(ctx, rtc.Remote{URL: url, Token: f.WHIPToken, Servers: reach.Servers}, say) })
	}
	return w, nil
}

func (w *webOutput) close() {
	w.stop()
	if w.parts.Wait(); w.hub != nil {
		w.hub.Close()
	}
}

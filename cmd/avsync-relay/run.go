package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"

	"github.com/avsync/avsync/cmd/avsync-relay/internal/relayhttp"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/cmd/internal/httpd"
	"github.com/avsync/avsync/transport/relay"
)

type checkCommand struct {
	Config string `arg:"" help:"The network's TOML file."`
}

func (c *checkCommand) Run(_ context.Context, stdout, _ io.Writer) error {
	cfg, err := relay.ReadConfig(c.Config)
	if err != nil {
		return err
	}
	for _, line := range cfg.Describe() {
		fmt.Fprintln(stdout, line)
	}
	return nil
}

type runCommand struct {
	Config   string     `arg:"" help:"The network's TOML file, the same on every relay."`
	Name     string     `required:"" help:"Which of its relays this is." placeholder:"NAME"`
	LAN      string     `name:"lan" help:"Serve native multicast on this interface." placeholder:"IFACE"`
	HTTP     string     `name:"http" help:"Serve status, metrics and health here, or nowhere if off (default 127.0.0.1:7480, if that is free)." placeholder:"ADDR"`
	LogLevel slog.Level `help:"debug, info, warn or error." default:"info"`
	LogJSON  bool       `name:"log-json" help:"Log in JSON."`
}

func (c *runCommand) logger(w io.Writer) *slog.Logger {
	if c.LogJSON {
		return slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{Level: c.LogLevel}))
	}
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: c.LogLevel}))
}

func (c *runCommand) Run(ctx context.Context, _, stderr io.Writer) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	cfg, err := relay.ReadConfig(c.Config)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(cfg.Relays, func(n relay.Node) bool { return n.Name == c.Name }) {
		return cli.Usagef("--name: no relay in %s is named %q; the first is %q", c.Config, c.Name, cfg.Relays[0].Name)
	}
	opts := relay.Options{Name: c.Name, Log: c.logger(stderr)}
	if opts.LAN, err = cli.Interface(c.LAN); err != nil {
		return err
	}
	r, err := relay.New(ctx, cfg, opts)
	if err != nil {
		return err
	}

	var parts sync.WaitGroup
	defer parts.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if err := c.serve(ctx, r, opts.Log, &parts); err != nil {
		cancel()
		return cmp.Or(r.Run(ctx), err) // which closes its sockets
	}
	parts.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-hangups:
				c.reload(r, opts.Log)
			}
		}
	})
	return r.Run(ctx)
}

func (c *runCommand) serve(ctx context.Context, r *relay.Relay, log *slog.Logger, parts *sync.WaitGroup) error {
	if c.HTTP == "off" {
		return nil
	}
	l, err := httpd.Listen(cmp.Or(c.HTTP, defaultHTTP))
	switch {
	case err != nil && c.HTTP != "":
		return fmt.Errorf("--http: %w", err)
	case err != nil:
		log.Warn("no status or metrics; choose an address with --http", "cause", err)
		return nil
	case !httpd.IsLoopback(l):
		log.Warn("anyone who can reach this address can read the network's state", "http", l.Addr())
	default:
		log.Info("serving status and metrics", "http", l.Addr())
	}
	parts.Go(func() {
		if err := httpd.Serve(ctx, l, relayhttp.Handler(r)); err != nil {
			log.Error("no longer serving status and metrics", "cause", err)
		}
	})
	return nil
}

func (c *runCommand) reload(r *relay.Relay, log *slog.Logger) {
	cfg, err := relay.ReadConfig(c.Config)
	if err == nil {
		err = r.Reload(cfg)
	}
	if err != nil {
		log.Error("keeping the old configuration", "cause", err)
		return
	}
	log.Info("configuration reloaded")
}

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/avsync/avsync/cmd/avsync-relay/internal/relayhttp"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/transport/relay"
)

// askFlags says which relay to ask, and how to show its answer.
type askFlags struct {
	HTTP string `name:"http" help:"The relay's --http address." default:"127.0.0.1:7480" placeholder:"ADDR"`
	JSON bool   `name:"json" help:"Print JSON."`
}

func ask[T relay.Status | relay.Trace](ctx context.Context, f askFlags, path string, stdout io.Writer, show func(io.Writer, T) error) error {
	host := strings.TrimSuffix(strings.TrimPrefix(f.HTTP, "http://"), "/")
	if strings.HasPrefix(host, ":") {
		host = "127.0.0.1" + host
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+host+path, nil)
	if err != nil {
		return cli.Usagef("--http %q is not a HOST:PORT", f.HTTP)
	}
	// No proxy, and no redirect: only the address that was given is asked.
	client := http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{}, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	defer client.CloseIdleConnections()
	resp, err := client.Do(req)
	if cause, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Errorf("no relay answers at %s (%w); give the --http that it runs with", host, cause.Err)
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(resp.Body, 16<<20))
	if err != nil {
		return err
	}
	var answer T
	if resp.StatusCode != http.StatusOK || json.Unmarshal(body, &answer) != nil {
		return fmt.Errorf("%s answers %s: %.100s", host, resp.Status, strings.TrimSpace(string(body)))
	}
	if f.JSON {
		return cli.WriteJSON(stdout, answer)
	}
	return show(stdout, answer)
}

type statusCommand struct {
	Ask askFlags `embed:""`
}

func (c *statusCommand) Run(ctx context.Context, stdout, _ io.Writer) error {
	return ask(ctx, c.Ask, "/status", stdout, relayhttp.WriteStatus)
}

type traceCommand struct {
	Group string   `arg:"" help:"A multicast group, with or without a port."`
	Ask   askFlags `embed:""`
}

func (c *traceCommand) Run(ctx context.Context, stdout, _ io.Writer) error {
	group, _ := netip.ParseAddr(c.Group)
	if withPort, err := netip.ParseAddrPort(c.Group); err == nil {
		group = withPort.Addr()
	}
	if !group.IsMulticast() {
		return cli.Usagef("%q is not a multicast group, such as 239.1.2.3", c.Group)
	}
	return ask(ctx, c.Ask, "/trace?group="+url.QueryEscape(group.String()), stdout, relayhttp.WriteTrace)
}

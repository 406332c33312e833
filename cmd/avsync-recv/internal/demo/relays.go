package demo

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/avsync/avsync/transport/relay"
)

// chain starts three relays in a row, and returns a host attached to each end.
// All of them stop when ctx ends.
func chain(ctx context.Context, start func(func() error)) (ends [2]*relay.Host, err error) {
	cfg := &relay.Config{Key: relay.NewKey(), MemberKey: relay.NewKey(), Relays: []relay.Node{{Name: "a"}, {Name: "b", Links: []string{"a", "c"}}, {Name: "c"}}}
	conns := make([]*net.UDPConn, len(cfg.Relays))
	for i := range conns {
		if conns[i], err = net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}); err != nil {
			return ends, err
		}
		context.AfterFunc(ctx, func() { _ = conns[i].Close() })
		cfg.Relays[i].Address = conns[i].LocalAddr().String()
	}
	relays := make([]*relay.Relay, len(conns))
	for i, conn := range conns {
		if relays[i], err = relay.New(ctx, cfg, relay.Options{Name: cfg.Relays[i].Name, Conn: conn}); err != nil {
			return ends, err
		}
		start(func() error { return relays[i].Run(ctx) })
	}
	for i, r := range []*relay.Relay{relays[0], relays[2]} {
		for waited := time.Duration(0); r.Status().Reachable < len(relays) || r.Status().Manager != "b"; waited += 10 * time.Millisecond {
			if time.Sleep(10 * time.Millisecond); waited > 10*time.Second || ctx.Err() != nil {
				return ends, errors.Join(errors.New("the demo's relays did not find each other"), ctx.Err())
			}
		}
		if ends[i], err = relay.Attach(ctx, relay.HostConfig{Relays: []netip.AddrPort{r.Addr()}, Key: cfg.MemberKey}); err != nil {
			return ends, err
		}
		start(func() error {
			<-ctx.Done()
			return ends[i].Close()
		})
	}
	return ends, nil
}

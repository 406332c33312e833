// Package relay carries multicast between sites that have none between them.
//
// A [Relay] runs a router over encrypted UDP tunnels to its neighbours, and
// serves a LAN and attached hosts. A [Host] is such a host: a program with no
// multicast of its own, which sends and receives through a relay.
//
// It is for programs that embed a relay, or attach to one. Operators run avsync-relay.
package relay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/avsync/avsync/internal/mesh/attach"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/timing/timerheap"
	"github.com/avsync/avsync/transport"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/relay/internal/lan"
	"github.com/avsync/avsync/transport/relay/internal/tunnel"
	"github.com/avsync/avsync/transport/relay/internal/udpbatch"
)

// Options is what a relay has beside its network's configuration.
type Options struct {
	// Name says which of the network's relays it is.
	Name string
	// LAN, if not nil, is the interface on which it serves native multicast.
	LAN *net.Interface
	// Conn, if not nil, is used in place of binding the relay's address.
	Conn *net.UDPConn
	// Log is silent by default. It is written to only during [Relay.Run].
	Log *slog.Logger
}

// Relay is a running relay. It is safe for concurrent use.
type Relay struct {
	name    string
	log     *slog.Logger
	logged  *logQueue
	started time.Time
	conn    *udpbatch.Conn
	// roams is set if the address that it is bound to was not given as listen, and so may be given up.
	roams   bool
	lan     *lan.Port
	wake    chan struct{} // the deadline has come forward
	resolve chan struct{} // the neighbours have changed

	mu       sync.Mutex
	cfg      *Config
	network  router.Network
	names    map[linkstate.ID]string
	dials    map[tunnel.ID]string // the address of each neighbour
	endpoint *tunnel.Endpoint
	server   *attach.Server
	linksUp  int
	tickAt   time.Time
	wakeAt   time.Time
	// warnedOf is the count of refused groups when they were last logged.
	warnedOf uint64
	warnedAt time.Time
}

// New opens a relay's sockets. They are closed when [Relay.Run] returns.
func New(ctx context.Context, cfg *Config, opts Options) (*Relay, error) {
	node, err := cfg.find(opts.Name)
	if err != nil {
		return nil, err
	}
	r := &Relay{
		name: opts.Name, logged: newLogQueue(), started: time.Now(),
		wake: make(chan struct{}, 1), resolve: make(chan struct{}, 1),
	}
	r.log = slog.New(queuedHandler{cmp.Or(opts.Log, slog.New(slog.DiscardHandler)).Handler(), r.logged})
	if opts.Conn == nil {
		r.roams = node.Listen == ""
		if opts.Conn, err = listen(ctx, node); err != nil {
			return nil, err
		}
	}
	if r.conn, err = udpbatch.New(opts.Conn); err != nil {
		return nil, errors.Join(err, opts.Conn.Close())
	}
	id := linkstate.IDOf(r.name)
	r.endpoint = tunnel.NewEndpoint(tunnel.ID(id), tunnel.Config{}, r.conn)
	r.server = attach.NewServer(r.started, id, attach.Config{Config: router.Config{Network: cfg.network()}}, (*site)(r), rand.Uint64())
	r.configure(cfg)
	if opts.LAN != nil {
		ttl := node.LANTTL
		if ttl == 0 && opts.LAN.Flags&net.FlagLoopback == 0 {
			ttl = 1
		}
		if r.lan, err = lan.Open(opts.LAN, uint32(id), ttl, lanConfig(cfg, node), (*lanHandler)(r), r.log); err != nil {
			return nil, errors.Join(err, r.conn.Close())
		}
	}
	return r, nil
}

func (c *Config) find(name string) (Node, error) {
	if i := c.index(name); i >= 0 {
		return c.Relays[i], nil
	}
	return Node{}, fmt.Errorf("no relay in the configuration is named %q", name)
}

func listen(ctx context.Context, node Node) (*net.UDPConn, error) {
	addr, err := transport.ResolveAddr(ctx, cmp.Or(node.Listen, node.Address))
	if err != nil {
		return nil, err
	}
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if cause, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fmt.Errorf("cannot listen on %v (%w); if that is not this host's own address, as behind a NAT, set listen", addr, cause.Err)
	}
	return conn, err
}

func lanConfig(cfg *Config, node Node) lan.Config {
	return lan.Config{
		Key: tunnel.Key(cfg.Key).Derive("lan"), Relayed: cfg.Relayed, Static: node.LANGroups, MaxGroups: cmp.Or(cfg.MaxGroups, router.DefaultMaxGroups),
		IGMPVersion: node.LANIGMPVersion, OwnSource: node.LANOwnSource,
	}
}

// Addr returns the address that the relay listens on.
func (r *Relay) Addr() netip.AddrPort { return r.conn.LocalAddr() }

// Reload takes up a new configuration, without disturbing the links and groups
// that stay. The relay's own address, regions and lan_ttl cannot be changed this way.
func (r *Relay) Reload(cfg *Config) error {
	node, err := cfg.find(r.name)
	if err != nil {
		return err
	}
	r.mu.Lock()
	old, _ := r.cfg.find(r.name)
	moved := !slices.Equal(r.cfg.lineage(old), cfg.lineage(node))
	r.mu.Unlock()
	if cmp.Or(node.Listen, node.Address) != cmp.Or(old.Listen, old.Address) || node.LANTTL != old.LANTTL || moved {
		return errors.New("the relay's own address, regions or lan_ttl have changed, which takes a restart")
	}
	if r.configure(cfg); r.lan != nil {
		if err := r.lan.Configure(lanConfig(cfg, node)); err != nil {
			r.log.Error("some lan_groups cannot be heard", "cause", err)
		}
	}
	return nil
}

func (r *Relay) configure(cfg *Config) {
	routing, names, dials := cfg.serverConfig(cfg.index(r.name)), map[linkstate.ID]string{}, map[tunnel.ID]string{}
	for _, n := range cfg.Relays {
		names[linkstate.IDOf(n.Name)] = n.Name
	}
	for _, region := range cfg.Regions {
		names[regionID(region.Name)] = "region " + region.Name
	}
	for _, id := range routing.Neighbours {
		dials[tunnel.ID(id)] = cfg.Relays[cfg.index(names[id])].Address
	}
	now := r.lock()
	defer r.unlock()
	r.server.Configure(now, routing)
	for id := range r.dials {
		if dials[id] == "" {
			r.endpoint.Remove(id)
		}
	}
	r.cfg, r.network, r.names, r.dials = cfg, routing.Network, names, dials
	r.endpoint.Configure(tunnel.Config{RelayKey: tunnel.Key(cfg.Key), MemberKey: tunnel.Key(cfg.MemberKey), Accept: r.accepts})
	signal(r.resolve)
}

func (r *Relay) accepts(id tunnel.ID) bool {
	if id&tunnel.Host == 0 {
		return r.dials[id] != ""
	}
	return r.server.Accepts(router.Origin(id))
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// lock gives the caller the relay, and the time.
func (r *Relay) lock() time.Time {
	r.mu.Lock()
	return time.Now()
}

// unlock sends what has been buffered, and lets the timer know of an earlier deadline.
func (r *Relay) unlock() {
	r.conn.Flush()
	if deadline := r.server.Deadline(); deadline.Before(r.wakeAt) {
		r.wakeAt = deadline
		signal(r.wake)
	}
	r.mu.Unlock()
}

// Run runs the relay until ctx ends or its socket fails. Hosts that have another relay are then given up to 2 s to move there.
func (r *Relay) Run(ctx context.Context) error {
	var parts, logging sync.WaitGroup
	ended := make(chan struct{})
	logging.Go(func() { r.logged.write(ended, r.log) })
	defer logging.Wait()
	defer close(ended)
	running, stop := context.WithCancelCause(context.WithoutCancel(ctx))
	parts.Go(func() { stop(r.read()) })
	parts.Go(func() { r.keepResolved(running) })
	if r.lan != nil {
		parts.Go(func() { r.lan.Run(running) })
	}
	parts.Go(func() {
		select {
		case <-running.Done():
		case <-ctx.Done():
			r.drain()
			stop(nil)
		}
	})
	r.log.Info("relay started", "name", r.name, "address", r.Addr())
	for timer := time.NewTimer(0); running.Err() == nil; {
		select {
		case <-running.Done():
		case <-r.wake:
		case <-timer.C:
		}
		timer.Reset(time.Until(r.advance()))
	}
	// With no neighbours, the router tells those it had, and they route round us at once.
	now := r.lock()
	r.server.Router.Configure(now, router.Config{Network: r.network})
	r.unlock()
	_ = r.conn.Close()
	if parts.Wait(); ctx.Err() == nil {
		return context.Cause(running)
	}
	return nil
}

func (r *Relay) drain() {
	for start := time.Now(); time.Since(start) < 2*time.Second; time.Sleep(20 * time.Millisecond) {
		r.mu.Lock()
		drained := r.server.Drain()
		if r.mu.Unlock(); drained {
			return
		}
	}
}

// advance does what is due, and returns when it should next be called.
func (r *Relay) advance() time.Time {
	now := r.lock()
	defer r.unlock()
	if !now.Before(r.tickAt) {
		r.tickAt = now.Add(tunnel.TickInterval)
		r.endpoint.Tick(now)
		r.warnOfRefusals(now)
	}
	r.server.Advance(now)
	r.wakeAt = timerheap.Earliest(r.tickAt, r.server.Deadline())
	return r.wakeAt
}

// warnOfRefusals logs, at most once a minute, that groups are being turned away.
func (r *Relay) warnOfRefusals(now time.Time) {
	stats, overGroups := r.server.Router.Stats(), r.server.Stats().OverGroups
	if refused := stats.Refused() + overGroups; refused > r.warnedOf && now.Sub(r.warnedAt) >= time.Minute {
		r.warnedOf, r.warnedAt = refused, now
		r.log.Warn("groups are refused; raise max_groups, which at the manager limits the whole network, or have hosts send to fewer",
			"over_max_groups", stats.Refused(), "over_host_limit", overGroups, "manager", r.nameOf(stats.CMMR.Manager))
	}
}

func (r *Relay) read() error {
	const maxBurst = 32
	if r.roams {
		_ = r.conn.SetReadDeadline(time.Now().Add(addressCheck)) // it fails only as the read will
	}
	for {
		datagrams, err := r.conn.Read()
		if errors.Is(err, os.ErrDeadlineExceeded) && r.roams {
			err = r.followAddress()
		}
		if err != nil {
			return fmt.Errorf("receive on %v: %w", r.Addr(), err)
		}
		r.receive(r.lock(), datagrams)
		// In a burst, what has come meanwhile shares the system call that sends. Nothing is waited for.
		for taken := len(datagrams); taken > 1 && taken < maxBurst && len(datagrams) > 0; taken += len(datagrams) {
			datagrams = r.conn.Queued()
			r.receive(time.Now(), datagrams)
		}
		r.unlock()
	}
}

func (r *Relay) receive(now time.Time, datagrams []udpbatch.Datagram) {
	for _, d := range datagrams {
		switch peer, message := r.endpoint.Receive(now, d.From, d.Data); {
		case peer == nil:
		case peer.ID()&tunnel.Host != 0:
			r.server.FromHost(now, router.Origin(peer.ID()), peer, message)
		case message != nil:
			r.server.Receive(now, linkstate.ID(peer.ID()), message)
		}
	}
}

// keepResolved looks up the neighbours' addresses now and then, as a name can move.
func (r *Relay) keepResolved(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.resolve:
		case <-time.After(30 * time.Second):
		}
		r.mu.Lock()
		dials := r.dials
		r.mu.Unlock()
		var lookups sync.WaitGroup
		for id, name := range dials {
			lookups.Go(func() { r.dial(ctx, id, name) })
		}
		lookups.Wait()
	}
}

func (r *Relay) dial(ctx context.Context, id tunnel.ID, name string) {
	lookup, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	addr, err := transport.ResolveAddr(lookup, name)
	if own := r.Addr().Addr(); err == nil && !own.IsUnspecified() && own.Is4() != addr.Addr().Is4() {
		err = fmt.Errorf(`%v is of the other IP version; set listen = "[::]:%d"`, addr, r.Addr().Port())
	}
	if err != nil {
		if ctx.Err() == nil {
			r.log.Warn("cannot reach a neighbour", "cause", err)
		}
		return
	}
	now := r.lock()
	defer r.unlock()
	if r.dials[id] == name {
		r.endpoint.Dial(id, addr)
		r.endpoint.Tick(now)
	}
}

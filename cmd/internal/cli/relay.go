package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/avsync/avsync/transport"
	"github.com/avsync/avsync/transport/relay"
)

// RelayFlags is embedded in a command that can send its multicast through a relay.
type RelayFlags struct {
	Relay   []string `help:"Use no multicast of this host's, but attach to a relay. May be repeated: the first is tried first, and another takes over if it fails or is clearly worse." placeholder:"HOST:PORT"`
	KeyFile string   `help:"The network's member key, for --relay." placeholder:"F"`
}

// Network returns the network that the flags choose, and a function that closes it.
// It waits for a relay until ctx ends, and for no longer than the command's duration, unless that is 0.
func (f RelayFlags) Network(ctx context.Context, duration time.Duration, notify func(string)) (_ transport.Network, closeNetwork func(), err error) {
	switch {
	case len(f.Relay) == 0 && f.KeyFile == "":
		return transport.Native{}, func() {}, nil
	case len(f.Relay) == 0 || f.KeyFile == "":
		return nil, nil, Usagef("--relay and --key-file go together; the key is the member_key_file of the relays")
	}
	cfg := relay.HostConfig{Notify: notify, Wait: true}
	for _, name := range f.Relay {
		addr, err := transport.ResolveAddr(ctx, name)
		if err != nil {
			return nil, nil, Usagef("--relay: %w", err)
		}
		if addr.Addr().IsMulticast() || addr.Addr().IsUnspecified() {
			return nil, nil, Usagef("--relay needs a relay's own address, and not %v", addr.Addr())
		}
		cfg.Relays = append(cfg.Relays, addr)
	}
	if cfg.Key, err = relay.ReadKey(f.KeyFile); err != nil {
		return nil, nil, err
	}
	if duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, duration)
		defer cancel()
	}
	host, err := relay.Attach(ctx, cfg)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, nil, fmt.Errorf("no answer from the relay at %v within --duration %v", cfg.Relays, duration)
	} else if err != nil {
		return nil, nil, err
	}
	return host, func() { _ = host.Close() }, nil
}

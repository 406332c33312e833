// Package demo runs the sender through a jittery path and three relays to a
// receiver, all on the loopback interface.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/avsync/avsync/internal/media/source"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/sender"
	"github.com/avsync/avsync/internal/sim/netsim"
	"github.com/avsync/avsync/transport"
)

// Length is how long the demo runs unless told otherwise.
const Length = 10500 * time.Millisecond

// Introduction says what the demo does.
var Introduction = fmt.Sprintf("demo: the built-in clip over loopback multicast and three relays, with audio delayed %v ± %v and video %v ± %v",
	netsim.TestbedAudio.Mean, netsim.TestbedAudio.Deviation, netsim.TestbedVideo.Mean, netsim.TestbedVideo.Deviation)

// Invitation ends a demo that had no page, and Directions start one that has.
const (
	Invitation = "to see the clip as well, with live plots and a network that you can spoil, add --web"
	Directions = "turn the sound on in the page: each note should come as the ball lands; switch off \"Keep sound and picture in step\" to compare"
)

// basePort is below the range that systems hand out by themselves.
const basePort = 25004

func loopback() (*net.Interface, error) {
	all, err := net.Interfaces()
	i := slices.IndexFunc(all, func(i net.Interface) bool { return i.Flags&net.FlagLoopback != 0 && i.Flags&net.FlagUp != 0 })
	if i < 0 {
		return nil, cmp.Or(err, errors.New("the demo needs a loopback interface, and none is up"))
	}
	return &all[i], nil
}

// group returns a random group, so that two demos on one host do not hear each other.
func group() netip.Addr {
	return netip.AddrFrom4([4]byte{239, 255, byte(rand.IntN(250)), byte(rand.Uint32())})
}

// Run sends the built-in clip to a group, and carries that through relays with
// the delays of a path, for as long as play takes.
func Run(ctx context.Context, path *netsim.Path, play func(context.Context, *receiver.Listener) error) error {
	iface, err := loopback()
	if err != nil {
		return err
	}
	var parts sync.WaitGroup
	var played error
	running, stop := context.WithCancelCause(ctx)
	start := func(part func() error) {
		parts.Go(func() {
			if err := part(); err != nil {
				stop(err)
			}
		})
	}

	sockets := transport.Config{Interface: iface, TTL: 0}
	_, err = sender.Run(running, sender.Config{
		Source: source.Options{Loop: true}, To: netip.AddrPortFrom(group(), basePort), Interface: iface, TTL: 0,
		Ready: func(plan sender.Plan) error {
			ends, err := chain(running, start)
			if err != nil {
				return err
			}
			if err := bridge(running, plan.Session.Streams, sockets, ends[0], path, start); err != nil {
				return err
			}
			l, err := receiver.Listen(ends[1], plan.Session.Streams, sockets)
			if err != nil {
				return err
			}
			parts.Go(func() {
				defer l.Close()
				played = play(running, l)
				stop(nil)
			})
			return nil
		},
	})
	stop(err)
	parts.Wait()
	if cause := context.Cause(running); ctx.Err() == nil && !errors.Is(cause, context.Canceled) {
		return cause
	}
	return played
}

// Package demo runs the sender and a jittery path to a receiver, all on the
// loopback interface.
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

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/netsim"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/sdpfile"
	"github.com/avsync/avsync/internal/sender"
	"github.com/avsync/avsync/internal/source"
	"github.com/avsync/avsync/transport"
)

// Length is how long the demo runs unless told otherwise.
const Length = 10500 * time.Millisecond

// Introduction says what the demo does.
var Introduction = fmt.Sprintf("demo: the built-in clip over loopback multicast, with audio delayed %v ± %v and video %v ± %v",
	netsim.TestbedAudio.Mean, netsim.TestbedAudio.Deviation, netsim.TestbedVideo.Mean, netsim.TestbedVideo.Deviation)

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

// Run sends the built-in clip to one group, and carries it to another with the
// delays of Liu's testbed, for as long as play takes to receive that one.
func Run(ctx context.Context, play func(context.Context, *receiver.Listener) error) error {
	iface, err := loopback()
	if err != nil {
		return err
	}
	sockets := transport.Config{Interface: iface, TTL: 0}
	src, err := source.Open(ctx, "", source.Options{Loop: true})
	if err != nil {
		return err
	}
	defer func() { _ = src.Close() }()
	audio, video, _ := sdpfile.Pair(netip.AddrPortFrom(group(), basePort)) // the port is in range
	s, err := sender.New(src, audio, video, sockets)
	if err != nil {
		return err
	}
	defer s.Close()

	var parts sync.WaitGroup
	defer parts.Wait()
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	start := func(part func() error) {
		parts.Go(func() {
			if err := part(); err != nil {
				stop(err)
			}
		})
	}

	streams, far := s.Streams(), group()
	for i := range streams {
		delay := netsim.TestbedAudio
		if streams[i].Kind == media.Video {
			delay = netsim.TestbedVideo
		}
		for _, addr := range []*netip.AddrPort{&streams[i].Addr, &streams[i].RTCP} {
			in, err := transport.Listen(*addr, sockets)
			if err != nil {
				return err
			}
			*addr = netip.AddrPortFrom(far, addr.Port()+4)
			out, err := transport.Dial(*addr, sockets)
			if err != nil {
				return errors.Join(err, in.Close())
			}
			start(func() error { return netsim.Link(running, in, out, delay.Sampler(uint64(addr.Port()))) })
		}
	}
	l, err := receiver.Listen(streams, sockets)
	if err != nil {
		return err
	}
	defer l.Close()
	start(func() error { return s.Run(running) })

	if err := play(running, l); err != nil || ctx.Err() != nil {
		return err
	}
	return context.Cause(running)
}

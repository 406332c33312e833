package demo

import (
	"context"
	"errors"
	"net/netip"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/offer"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/internal/sim/netsim"
	"github.com/avsync/avsync/transport"
)

// bridge starts delaying links that carry the streams and their repairs to
// the same addresses on another network, and the receiver's RTCP back.
func bridge(ctx context.Context, streams []sdpfile.Stream, sockets transport.Config, far transport.Network, path *netsim.Path, start func(func() error)) error {
	near := transport.Native{}
	for _, s := range streams {
		repairs := netip.AddrPortFrom(s.Addr.Addr(), s.Addr.Port()+uint16(offer.GroupOffset(s.Addr.Port())))
		for _, link := range []struct {
			addr     netip.AddrPort
			from, to transport.Network
		}{{s.Addr, near, far}, {repairs, near, far}, {s.RTCP, near, far}, {s.RTCP, far, near}} {
			in, err := link.from.Listen(link.addr, sockets)
			if err != nil {
				return err
			}
			out, err := link.to.Dial(link.addr, sockets)
			if err != nil {
				return errors.Join(err, in.Close())
			}
			if link.addr == s.RTCP {
				in = oneWay{in, link.from == far}
			}
			start(func() error { return netsim.Link(ctx, in, out, path.Delay(s.Kind == media.Video)) })
		}
	}
	return nil
}

// oneWay reads only the receiver's RTCP, or only the sender's, so that neither goes round and round.
type oneWay struct {
	transport.Socket
	receivers bool
}

func (s oneWay) Read(buf []byte) (transport.Datagram, error) {
	for {
		var header rtcp.Header
		d, err := s.Socket.Read(buf)
		if err != nil || header.Unmarshal(d.Data) == nil && (header.Type == rtcp.TypeReceiverReport) == s.receivers {
			return d, err
		}
	}
}

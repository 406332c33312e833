package rtsp

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

// Streams describes the camera's tracks. Their addresses are labels for [Camera.Network], and for reports and captures.
func (c *Camera) Streams() (streams []sdpfile.Stream) {
	host := netip.IPv4Unspecified()
	if c.server().Addr().Is6() {
		host = netip.IPv6Unspecified()
	}
	for _, f := range c.Formats() {
		addr := netip.AddrPortFrom(host, 5004)
		if f.Kind == media.Video {
			addr = netip.AddrPortFrom(host, 5006)
		}
		streams = append(streams, sdpfile.Stream{Kind: f.Kind, Addr: addr, RTCP: addr, Formats: []media.Format{f}})
	}
	return streams
}

// Network returns one on which [Camera.Streams] can be listened to. The camera plays from
// the first read of a socket until one is closed.
func (c *Camera) Network() transport.Network {
	n := &network{camera: c, ended: make(chan struct{})}
	n.ctx, n.stop = context.WithCancel(context.Background())
	for _, s := range c.Streams() {
		n.sockets = append(n.sockets, &socket{network: n, addr: s.Addr, queue: make(chan transport.Datagram, 256)})
	}
	return n
}

type network struct {
	camera  *Camera
	sockets []*socket // by track
	ctx     context.Context
	stop    context.CancelFunc
	begin   sync.Once
	ended   chan struct{}
	err     error // may be read once ended is closed
}

func (n *network) Listen(addr netip.AddrPort, _ transport.Config) (transport.Socket, error) {
	if i := slices.IndexFunc(n.sockets, func(s *socket) bool { return s.addr == addr }); i >= 0 {
		return n.sockets[i], nil
	}
	return nil, fmt.Errorf("%v has no stream on port %d", n.camera, addr.Port())
}

func (n *network) Dial(netip.AddrPort, transport.Config) (transport.Socket, error) {
	return nil, fmt.Errorf("cannot send to %v", n.camera)
}

func (n *network) run() {
	n.begin.Do(func() {
		go func() {
			defer close(n.ended)
			n.err = cmp.Or(n.camera.Play(n.ctx, n), net.ErrClosed)
		}()
	})
}

func (n *network) Packet(track int, p *rtp.Packet) {
	data, _ := p.Marshal() // only extensions and padding can make this fail
	n.put(track, data)
}

// Report adds a CNAME, which says that the tracks belong together. Cameras often give each its own.
func (n *network) Report(track int, sr *rtcp.SenderReport) {
	if data, err := rtcp.Marshal([]rtcp.Packet{sr, rtcp.NewCNAMESourceDescription(sr.SSRC, n.camera.server().Addr().String())}); err == nil {
		n.put(track, data)
	}
}

// put waits for a slow reader, which leaves the backlog to the system's socket.
func (n *network) put(track int, data []byte) {
	select {
	case n.sockets[track].queue <- transport.Datagram{Data: data, From: n.camera.server(), Arrival: time.Now()}:
	case <-n.ctx.Done():
	}
}

// socket carries a track's RTP and RTCP. It takes no reports, as gortsplib sends the camera its own.
type socket struct {
	network *network
	addr    netip.AddrPort
	queue   chan transport.Datagram
}

func (s *socket) Read(buf []byte) (transport.Datagram, error) {
	s.network.run()
	select {
	case d := <-s.queue:
		d.Data = buf[:copy(buf, d.Data)]
		return d, nil
	case <-s.network.ended:
		return transport.Datagram{}, s.network.err
	}
}

// Close waits for the camera to be told, as many serve only a few clients at once.
func (s *socket) Close() error {
	s.network.stop()
	s.network.run()
	<-s.network.ended
	return nil
}

func (*socket) Write([]byte) error                   { return nil }
func (*socket) WriteTo([]byte, netip.AddrPort) error { return nil }
func (s *socket) LocalAddr() netip.AddrPort          { return s.addr }
func (*socket) Interface() *net.Interface            { return nil }
func (*socket) ReadBuffer() int                      { return readBuffer }

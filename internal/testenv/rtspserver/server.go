// Package rtspserver is a camera for tests, on the loopback interface.
package rtspserver

import (
	"cmp"
	"crypto/tls"
	"net"
	"regexp"
	"sync"
	"testing"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/bluenviron/gortsplib/v5/pkg/liberrors"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

// The user and the password that a server asks for.
const (
	User     = "admin"
	Password = "hunter2"
)

// Config sets up a server.
type Config struct {
	// Address is a free port of the loopback address by default.
	Address string
	// UDP is the address of RTP, with an even port. Without it only TCP is offered.
	UDP string
	// DropUDP loses all that is sent over UDP, as a firewall would.
	DropUDP bool
	TLS     *tls.Config
	Formats []format.Format // audio, then video
}

// Server serves one stream, at any path.
type Server struct {
	Address string
	// Close stops it at once. The end of the test does too.
	Close  func()
	stream *gortsplib.ServerStream
}

// Start starts a server, which sends only what it is given.
func Start(tb testing.TB, cfg Config) *Server {
	tb.Helper()
	s := &Server{stream: &gortsplib.ServerStream{Desc: &description.Session{}}}
	ready := make(chan struct{})
	defer close(ready)
	inner := &gortsplib.Server{
		Handler: handler{s.stream, cfg.DropUDP, ready, new(sync.Mutex)}, RTSPAddress: cmp.Or(cfg.Address, "127.0.0.1:0"), TLSConfig: cfg.TLS, DisableRTCPSenderReports: true,
		Listen: func(network, address string) (net.Listener, error) {
			l, err := net.Listen(network, address)
			if err == nil {
				s.Address = l.Addr().String()
			}
			return l, err
		},
	}
	if addr, err := net.ResolveUDPAddr("udp", cfg.UDP); err == nil && cfg.UDP != "" {
		addr.Port++
		inner.UDPRTPAddress, inner.UDPRTCPAddress = cfg.UDP, addr.String()
	}
	for i, f := range cfg.Formats {
		kind := []description.MediaType{description.MediaTypeAudio, description.MediaTypeVideo}[i]
		s.stream.Desc.Medias = append(s.stream.Desc.Medias, &description.Media{Type: kind, Formats: []format.Format{f}})
	}
	if err := inner.Start(); err != nil {
		tb.Fatal(err)
	}
	s.stream.Server = inner
	if err := s.stream.Initialize(); err != nil {
		tb.Fatal(err)
	}
	s.Close = sync.OnceFunc(func() { inner.Close(); s.stream.Close() })
	tb.Cleanup(s.Close)
	return s
}

// Packet sends a packet to those who are playing, if any are.
func (s *Server) Packet(track int, p *rtp.Packet) {
	_ = s.stream.WritePacketRTP(s.stream.Desc.Medias[track], p)
}

// Report does the same for a sender report.
func (s *Server) Report(track int, sr *rtcp.SenderReport) {
	_ = s.stream.WritePacketRTCP(s.stream.Desc.Medias[track], sr)
}

type handler struct {
	stream  *gortsplib.ServerStream
	dropUDP bool
	ready   <-chan struct{} // the stream can be set up only once the server listens
	turn    *sync.Mutex     // held from a request to its response
}

// OnRequest makes clients take turns, as gortsplib reads one session's ports while another's SETUP writes them.
func (h handler) OnRequest(*gortsplib.ServerConn, *base.Request) { h.turn.Lock() }

var serverPorts = regexp.MustCompile(`server_port=(\d+)-(\d+)`)

// OnResponse drops UDP by swapping the two ports, so that the client takes each datagram for a stranger's.
func (h handler) OnResponse(_ *gortsplib.ServerConn, res *base.Response) {
	defer h.turn.Unlock()
	if transport := res.Header["Transport"]; h.dropUDP && len(transport) > 0 {
		transport[0] = serverPorts.ReplaceAllString(transport[0], "server_port=$2-$1")
	}
}

func (h handler) OnDescribe(ctx *gortsplib.ServerHandlerOnDescribeCtx) (*base.Response, *gortsplib.ServerStream, error) {
	<-h.ready
	if !ctx.Conn.VerifyCredentials(ctx.Request, User, Password) {
		return &base.Response{StatusCode: base.StatusUnauthorized}, nil, liberrors.ErrServerAuth{}
	}
	return &base.Response{StatusCode: base.StatusOK}, h.stream, nil
}

func (h handler) OnSetup(*gortsplib.ServerHandlerOnSetupCtx) (*base.Response, *gortsplib.ServerStream, error) {
	return &base.Response{StatusCode: base.StatusOK}, h.stream, nil
}

func (handler) OnPlay(*gortsplib.ServerHandlerOnPlayCtx) (*base.Response, error) {
	return &base.Response{StatusCode: base.StatusOK}, nil
}

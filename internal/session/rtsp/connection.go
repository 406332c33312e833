package rtsp

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/liberrors"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

const (
	// udpPatience is how long UDP may bring nothing before TCP is tried.
	udpPatience = 2 * time.Second
	// maxSilence is how long a camera may send no RTP before it is taken to have gone.
	maxSilence = 4 * time.Second
	// describeLimit also ends a circle of redirections.
	describeLimit = 15 * time.Second
	// readBuffer holds the burst of a large key frame, if the system allows so much.
	readBuffer = 4 << 20
)

// connection is one RTSP session.
type connection struct {
	client      *gortsplib.Client
	description *description.Session
	formats     []media.Format // of each of its Medias
	server      netip.AddrPort
	heard       atomic.Bool
}

// connect asks the camera for its description.
func (c *Camera) connect(ctx context.Context, dialLimit time.Duration) (*connection, error) {
	conn := &connection{}
	var unreadable error
	var describing atomic.Bool
	var damaged sync.Once
	conn.client = &gortsplib.Client{
		Scheme: c.address.url.Scheme, Host: c.address.url.Host, TLSConfig: c.tls, Protocol: c.protocol.Load(),
		UserAgent: "avsync", InitialUDPReadTimeout: udpPatience, ListenPacket: listen,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			tcp, err := (&net.Dialer{Timeout: dialLimit}).DialContext(ctx, network, address)
			if err == nil && describing.Load() {
				conn.server, _ = netip.ParseAddrPort(tcp.RemoteAddr().String())
			}
			return tcp, err
		},
		OnResponse: func(res *base.Response) {
			if res.StatusCode != base.StatusOK || len(res.Body) == 0 {
				return
			}
			formats, plain, err := readDescription(res.Body)
			if res.Body = plain; describing.Load() { // it is asked for again on the way to TCP
				conn.formats, unreadable = formats, err
			}
		},
		OnTransportSwitch: func(error) { // UDP was refused, brought nothing, or cannot carry this stream
			c.protocol.Store(new(gortsplib.ProtocolTCP))
			c.warn("UDP does not work for this stream; using TCP")
		},
		OnPacketsLost: func(uint64) {}, // receivers count the gaps
		OnDecodeError: func(err error) {
			damaged.Do(func() { c.warn("leaving out packets that cannot be read: " + c.explain(err)) })
		},
	}
	describing.Store(true)
	defer describing.Store(false)
	if err := conn.client.Start(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, describeLimit)
	defer cancel()
	defer context.AfterFunc(ctx, conn.client.Close)()
	var err error
	if conn.description, _, err = conn.client.Describe(c.address.url); err == nil && len(conn.formats) != len(conn.description.Medias) {
		err = errors.New("its description cannot be read")
	}
	if err != nil {
		conn.client.Close()
		return nil, cmp.Or(unreadable, ctx.Err(), err)
	}
	return conn, nil
}

// listen asks for a large buffer. gortsplib's own setting fails where the system allows less.
func listen(network, address string) (net.PacketConn, error) {
	conn, err := net.ListenPacket(network, address)
	if udp, ok := conn.(*net.UDPConn); ok {
		_ = udp.SetReadBuffer(readBuffer)
	}
	return conn, err
}

// start sets up each track and plays it. The functions are called from several goroutines.
func (conn *connection) start(onPacket func(track int, p *rtp.Packet), onReport func(track int, sr *rtcp.SenderReport)) error {
	for i, m := range conn.description.Medias {
		m.Formats[0] = &tap{m.Formats[0], func(p *rtp.Packet) {
			conn.heard.Store(true)
			onPacket(i, p)
		}}
		if _, err := conn.client.Setup(conn.description.BaseURL, m, 0, 0); err != nil {
			return err
		}
		conn.client.OnPacketRTCP(m, func(p rtcp.Packet) {
			if sr, ok := p.(*rtcp.SenderReport); ok {
				onReport(i, sr)
			}
		})
	}
	_, err := conn.client.Play(nil)
	return err
}

// wait returns why the connection has ended. A camera that loses its power just falls silent.
func (conn *connection) wait() error {
	ended := make(chan error, 1)
	go func() { ended <- conn.client.Wait() }()
	tick := time.NewTicker(maxSilence / 8)
	defer tick.Stop()
	for last := time.Now(); time.Since(last) < maxSilence; {
		select {
		case err := <-ended:
			return err
		case <-tick.C:
			if conn.heard.Swap(false) {
				last = time.Now()
			}
		}
	}
	return fmt.Errorf("no packets for %v", maxSilence)
}

// explain words an error of gortsplib's for the user, without the URL's secrets.
func (c *Camera) explain(err error) string {
	if status, ok := errors.AsType[liberrors.ErrClientBadStatusCode](err); ok {
		switch {
		case status.Code == base.StatusUnauthorized && c.address.url.User == nil:
			return "it needs a user and a password, as in rtsp://USER:PASSWORD@HOST/PATH"
		case status.Code == base.StatusUnauthorized:
			return "it refuses the user or the password"
		case status.Code == base.StatusNotFound:
			return "it has no stream at that path"
		case status.Code == base.StatusUnsupportedTransport:
			return "it does not offer the transport that was chosen"
		}
	}
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Sprintf("its certificate is not trusted (%v); if it is the camera's own, trust it by its fingerprint, as with --rtsp-fingerprint %x",
			untrusted.Err, sha256.Sum256(untrusted.UnverifiedCertificates[0].Raw))
	}
	if network, ok := errors.AsType[*net.OpError](err); ok {
		return network.Err.Error()
	}
	return c.address.scrub(err.Error())
}

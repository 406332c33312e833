package rtc

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/pion/ice/v2"
	"github.com/pion/sdp/v3"
	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/cmd/internal/httpd"
)

// ReachFlags say how peers reach us through a proxy or a NAT.
type ReachFlags struct {
	PublicURL     string   `name:"public-url" placeholder:"URL" help:"Where a reverse proxy serves the page, such as https://av.example.com. There is then always a token."`
	PublicAddress []string `placeholder:"IP[:PORT]" help:"An address from which a NAT forwards WebRTC's UDP to the page's port. May be repeated."`
	ICEServer     []string `name:"ice-server" placeholder:"URL" env:"AVSYNC_ICE_SERVER" help:"A STUN or TURN server for WebRTC clients, such as turn:USER:PASSWORD@HOST:3478. May be repeated."`
}

// Reach is how peers reach us. Its zero value is for those that do so directly.
type Reach struct {
	// Origin is that of a reverse proxy, or empty.
	Origin httpd.Origin
	// Addresses are forwarded to our UDP port. A port of 0 stands for the same one.
	Addresses []netip.AddrPort
	Servers   []webrtc.ICEServer
}

// Parse checks the flags.
func (f ReachFlags) Parse() (r Reach, err error) {
	if f.PublicURL != "" {
		if r.Origin, err = httpd.ParseOrigin(f.PublicURL); err != nil {
			return r, cli.Usagef("--public-url: %w", err)
		}
	}
	for _, text := range f.PublicAddress {
		public, err := netip.ParseAddrPort(text)
		if err != nil {
			addr, _ := netip.ParseAddr(text)
			public = netip.AddrPortFrom(addr, 0)
		}
		if addr := public.Addr(); !addr.IsGlobalUnicast() && !addr.IsLoopback() || addr.Zone() != "" {
			return r, cli.Usagef("--public-address %q is not a host's IP address, such as 203.0.113.7 or 203.0.113.7:8080", text)
		}
		r.Addresses = append(r.Addresses, netip.AddrPortFrom(public.Addr().Unmap(), public.Port()))
	}
	for _, text := range f.ICEServer {
		server, err := parseICEServer(text)
		if err != nil {
			return r, cli.Usagef("--ice-server: %w", err)
		}
		r.Servers = append(r.Servers, server)
	}
	return r, nil
}

// parseICEServer reads a URI of RFC 7064 or 7065, with credentials before the host. Its errors do not repeat them.
func parseICEServer(text string) (webrtc.ICEServer, error) {
	u, err := url.Parse(strings.Replace(text, ":", "://", 1))
	if err != nil || u.Path != "" {
		return webrtc.ICEServer{}, errICEServer
	}
	bare := url.URL{Scheme: u.Scheme, Opaque: u.Host, RawQuery: u.RawQuery}
	password, _ := u.User.Password()
	_, err = ice.ParseURL(bare.String()) //nolint:staticcheck // its successor is in a module that we need for nothing else
	switch turn := strings.HasPrefix(u.Scheme, "turn"); {
	case err != nil || strings.ContainsAny(bare.String(), `<>" `):
		return webrtc.ICEServer{}, errICEServer
	case turn != (u.User.Username() != "") || turn != (password != ""):
		return webrtc.ICEServer{}, errors.New("a TURN server needs USER:PASSWORD@ before its host, and a STUN server takes none")
	case strings.ContainsFunc(bare.String()+u.User.Username()+password, func(r rune) bool { return r < ' ' || r > '~' }):
		return webrtc.ICEServer{}, errors.New("it must be in printable ASCII")
	}
	return webrtc.ICEServer{URLs: []string{bare.String()}, Username: u.User.Username(), Credential: password}, nil
}

var errICEServer = errors.New("it is not a URL such as stun:HOST:3478 or turn:USER:PASSWORD@HOST:3478?transport=tcp")

// link tells a client of the STUN and TURN servers (RFC 9725, 4.6).
func (r Reach) link(header http.Header) {
	for _, s := range r.Servers {
		link := fmt.Sprintf(`<%s>; rel="ice-server"`, s.URLs[0])
		if s.Username != "" { // clients that follow the RFC's drafts look for the type too
			link += fmt.Sprintf(`; username=%q; credential=%q; credential-type="password"`, s.Username, s.Credential)
		}
		header.Add("Link", link)
	}
}

// candidates returns our own with the public addresses added. The one that is likeliest
// to work for the client that made a request is first, as ffmpeg tries no other.
func (r Reach) candidates(own []netip.AddrPort, req *http.Request) []sdp.Attribute {
	if len(own) == 0 {
		return nil
	}
	var public []netip.AddrPort
	for _, a := range r.Addresses {
		public = append(public, netip.AddrPortFrom(a.Addr(), cmp.Or(a.Port(), own[0].Port())))
	}
	named, _ := netip.ParseAddr((&url.URL{Host: req.Host}).Hostname())
	var reached netip.Addr
	if local, ok := req.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr); ok {
		reached = local.AddrPort().Addr().Unmap()
	}
	rank := func(a netip.AddrPort) int {
		addr := a.Addr()
		near := addr.IsLoopback() // where a proxy's requests come, wherever its client is
		return slices.Index([]bool{addr == named && !near, slices.Contains(public, a), addr == reached && !near, addr.Is4() && !near, !near, addr.Is4(), true}, true)
	}
	all := slices.Concat(public, slices.DeleteFunc(own, func(a netip.AddrPort) bool { return slices.Contains(public, a) }))
	slices.SortStableFunc(all, func(a, b netip.AddrPort) int { return rank(a) - rank(b) })
	var lines []sdp.Attribute
	for i, a := range all {
		const highest = 126<<24 | 0xffff<<8 | 255 // of a host candidate (RFC 8445, 5.1.2.1)
		lines = append(lines, sdp.NewAttribute("candidate", fmt.Sprintf("%d 1 udp %d %s %d typ host", i+1, highest-i<<8, a.Addr(), a.Port())))
	}
	return lines
}

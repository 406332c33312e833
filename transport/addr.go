package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// ResolveAddr reads HOST:PORT. HOST is an IPv4 address, an IPv6 address in
// brackets, a name to look up, or nothing, for every local IPv4 address. A
// leading rtp://, udp:// or @, as ffmpeg and VLC write addresses, is ignored.
func ResolveAddr(ctx context.Context, s string) (netip.AddrPort, error) {
	host, port, err := splitAddr(s)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("address %q: %w", s, err)
	}
	ip, err := resolveHost(ctx, host)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("address %q: %w", s, err)
	}
	return netip.AddrPortFrom(ip.Unmap(), port), nil
}

// CheckAddr reports whether [ResolveAddr] can read s, without looking a name up.
func CheckAddr(s string) error {
	host, _, err := splitAddr(s)
	if _, parseErr := netip.ParseAddr(host); err == nil && parseErr != nil && host != "" && mistyped(host) {
		return errMistyped
	}
	return err
}

var errMistyped = errors.New("the host is not a valid IP address")

// mistyped reports whether a host that is no IP address is meant for one. That
// is not worth a wait for the name server.
func mistyped(host string) bool {
	return strings.Contains(host, ":") || strings.Trim(host, "0123456789.") == ""
}

func splitAddr(s string) (host string, port uint16, err error) {
	for _, prefix := range []string{"rtp://", "udp://", "@"} {
		s = strings.TrimPrefix(s, prefix)
	}
	host, digits, err := net.SplitHostPort(s)
	if err != nil {
		return "", 0, errors.New("want HOST:PORT, such as 239.1.2.3:5004 or [ff15::1]:5004")
	}
	n, err := strconv.ParseUint(digits, 10, 16)
	if err != nil || n == 0 {
		return "", 0, errors.New("the port must be a number from 1 to 65535")
	}
	return host, uint16(n), nil
}

func resolveHost(ctx context.Context, host string) (netip.Addr, error) {
	if host == "" {
		return netip.IPv4Unspecified(), nil
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip, nil
	}
	if mistyped(host) {
		return netip.Addr{}, errMistyped
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.Addr{}, err
	}
	// UDP cannot tell which family the other end listens on, and most RTP
	// programs listen on IPv4.
	for _, ip := range ips {
		if ip.Unmap().Is4() {
			return ip, nil
		}
	}
	return ips[0], nil
}

//go:build !unix

package transport

import "net"

// grantedReadBuffer trusts the request, as Windows grants any size it accepts.
func grantedReadBuffer(_ *net.UDPConn, accepted int) (int, error) { return accepted, nil }

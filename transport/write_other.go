//go:build !linux

package transport

import (
	"net"
	"net/netip"
)

// quickWriter leaves all sending to package net.
type quickWriter struct{}

func (*quickWriter) try(*net.UDPConn, []byte, netip.AddrPort) bool { return false }

//go:build unix && !linux

package transport

import "net/netip"

// hearOwnJoinsOnly has nothing to do: these systems never did otherwise.
func hearOwnJoinsOnly(int, netip.Addr) {}

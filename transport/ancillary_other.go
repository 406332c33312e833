//go:build !linux

package transport

import (
	"net"
	"time"
)

// These systems are not asked for arrival times or drop counts.

const ancillarySize = 0

func requestAncillary(*net.UDPConn) error { return nil }

func parseAncillary([]byte) (stamp time.Time, overflows uint32) { return time.Time{}, 0 }

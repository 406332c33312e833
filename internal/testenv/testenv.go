// Package testenv finds what tests need from the machine they run on.
package testenv

import (
	"net"
	"os"
	"os/exec"
	"testing"
)

// Need skips the test unless every program is installed. When
// AVSYNC_REQUIRE_TOOLS is set, as .ci/run does, it fails the test instead.
func Need(tb testing.TB, programs ...string) {
	tb.Helper()
	for _, name := range programs {
		if _, err := exec.LookPath(name); err != nil {
			Unavailable(tb, name+" is not installed")
		}
	}
}

// Unavailable skips the test for the given reason, or fails it when
// AVSYNC_REQUIRE_TOOLS is set.
func Unavailable(tb testing.TB, reason string) {
	tb.Helper()
	if os.Getenv("AVSYNC_REQUIRE_TOOLS") != "" {
		tb.Fatal(reason)
	}
	tb.Skip(reason)
}

// Loopback returns the loopback interface. Multicast follows the default route
// unless it is given an interface, so every test that uses it names this one.
func Loopback(tb testing.TB) *net.Interface {
	tb.Helper()
	all, err := net.Interfaces()
	if err != nil {
		tb.Fatal(err)
	}
	for i, iface := range all {
		if iface.Flags&net.FlagLoopback != 0 && iface.Flags&net.FlagUp != 0 {
			return &all[i]
		}
	}
	Unavailable(tb, "no loopback interface is up")
	return nil
}

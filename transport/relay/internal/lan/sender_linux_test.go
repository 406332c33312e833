package lan

import (
	"log/slog"
	"net"
	"net/netip"
	"os/exec"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/avsync/avsync/transport"
)

func TestASlowLANIsNotWaitedFor(t *testing.T) {
	runtime.LockOSThread() // the thread ends with the test, and its namespace with it
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		t.Skipf("cannot make a network namespace: %v", err)
	}
	const slow = "ip link set lo up multicast on && tc qdisc add dev lo root tbf rate 100kbit burst 4k limit 64m"
	if out, err := exec.CommandContext(t.Context(), "sh", "-c", slow).CombinedOutput(); err != nil {
		t.Skipf("cannot slow the loopback: %v: %s", err, out)
	}
	lo, err := net.InterfaceByName("lo")
	if err != nil {
		t.Fatal(err)
	}
	group := netip.MustParseAddrPort("239.1.2.3:5004")
	member, err := transport.Listen(group, transport.Config{Interface: lo})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = member.Close() }()
	p, err := Open(lo, 1, 0, Config{}, nil, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	watchdog := time.AfterFunc(10*time.Second, func() { _ = member.Close(); p.Close() })
	const sent = 5000
	payload := make([]byte, 1200)
	for range sent {
		p.Send(Datagram{Group: group, Payload: payload})
	}
	d, err := member.Read(make([]byte, transport.MaxDatagram))
	if !watchdog.Stop() || err != nil || d.From != netip.MustParseAddrPort("127.0.0.1:7479") || len(d.Data) != len(payload) {
		t.Fatalf("got %d bytes from %v: %v", len(d.Data), d.From, err)
	}
	if unsent := p.Status().Unsent; unsent < sent/2 || unsent == sent {
		t.Errorf("%d of %d were unsent", unsent, sent)
	}
}

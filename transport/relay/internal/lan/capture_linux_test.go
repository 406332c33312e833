package lan

import (
	"encoding/hex"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// pickups has the size and DSCP of each datagram.
type pickups chan string

func (pickups) Members(netip.Addr, bool) {}
func (p pickups) Packet(d Datagram)      { p <- fmt.Sprint(len(d.Payload), "/", d.DSCP) }

func (p pickups) want(t *testing.T, all ...string) {
	t.Helper()
	for _, want := range all {
		select {
		case got := <-p:
			if got != want {
				t.Fatalf("picked up %s, and not %s", got, want)
			}
		case <-time.After(10 * time.Second):
			t.Fatalf("%s was not picked up", want)
		}
	}
}

// cabled moves the test to a namespace in which a port forwards at one end of a cable. It returns the other end.
func cabled(t *testing.T) (*net.Interface, pickups) {
	t.Helper()
	runtime.LockOSThread() // the thread ends with the test, and its namespace with it
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		t.Skipf("cannot make a network namespace: %v", err)
	}
	const cable = "ip link add near type veth peer name far && ip link set near up && ip link set far up && ip addr add 10.0.0.1/24 dev near && ip route add 224.0.0.0/4 dev near"
	if out, err := exec.CommandContext(t.Context(), "sh", "-c", cable).CombinedOutput(); err != nil {
		t.Skipf("cannot make a cable: %v: %s", err, out)
	}
	near, _ := net.InterfaceByName("near")
	far, _ := net.InterfaceByName("far")
	picked := make(pickups, 16)
	p, err := Open(near, 1, 0, Config{Relayed: func(a netip.Addr) bool { return a == group }}, picked, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	p.active = true
	p.readers.Go(p.readCapture)
	return far, picked
}

func TestAPriorityTagIsNoVLAN(t *testing.T) {
	far, picked := cabled(t)
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Close(fd) }()
	// VLAN 7, VLAN 0 with priority 5, and no tag, each with a DSCP to tell it by.
	for _, tagged := range []string{"8100a007 0800 4504", "8100a000 0800 45b8", "0800 4588"} {
		frame, _ := hex.DecodeString(strings.ReplaceAll("01005e010203 020000000001"+tagged+"001d 00000000 01110000 0a000002 ef010203 138c138c 00090000 ff", " ", ""))
		if err := unix.Sendto(fd, frame, 0, &unix.SockaddrLinklayer{Ifindex: far.Index}); err != nil {
			t.Fatal(err)
		}
	}
	picked.want(t, "1/46", "1/34")
}

func TestAnOffloadBatchIsCutUp(t *testing.T) {
	var system unix.Utsname
	var major, minor int
	_ = unix.Uname(&system)
	if _, _ = fmt.Sscanf(string(system.Release[:]), "%d.%d", &major, &minor); major*1000+minor < 6002 {
		t.Skip("Linux before 6.2 cannot describe a batch")
	}
	_, picked := cabled(t)
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 1000); err != nil {
		t.Fatal(err)
	}
	if err := unix.Sendto(fd, make([]byte, 2500), 0, &unix.SockaddrInet4{Addr: group.As4(), Port: 5004}); err != nil {
		t.Fatal(err)
	}
	picked.want(t, "1000/0", "1000/0", "500/0")
}

package transport

import (
	"errors"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/testenv"
)

type opener func(netip.AddrPort, Config) (*Conn, error)

// onLoopback opens a socket that cannot reach beyond this host.
func onLoopback(t *testing.T, open opener, addr netip.AddrPort, cfg Config) *Conn {
	t.Helper()
	cfg.Interface = testenv.Loopback(t)
	c, err := open(addr, cfg)
	if err != nil {
		t.Fatal(err)
	}
	watchdog := time.AfterFunc(30*time.Second, func() { _ = c.Close() })
	t.Cleanup(func() { watchdog.Stop(); _ = c.Close() })
	return c
}

// freeGroup returns a group with a port that no other test has.
func freeGroup(t *testing.T, group string) netip.AddrPort {
	t.Helper()
	holder := onLoopback(t, Listen, netip.MustParseAddrPort("127.0.0.1:0"), Config{})
	port := holder.LocalAddr().Port()
	if runtime.GOOS != "linux" {
		_ = holder.Close()
	}
	return netip.AddrPortFrom(netip.MustParseAddr(group), port)
}

func write(t *testing.T, c *Conn, text string) {
	t.Helper()
	if err := c.Write([]byte(text)); err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, c *Conn) Datagram {
	t.Helper()
	d, err := c.Read(make([]byte, MaxDatagram))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func expect(t *testing.T, c *Conn, text string) Datagram {
	t.Helper()
	d := read(t, c)
	if string(d.Data) != text {
		t.Fatalf("read %.20q (%d bytes), want %.20q (%d bytes)", d.Data, len(d.Data), text, len(text))
	}
	return d
}

func TestListenersShareAGroupAndHearNoOther(t *testing.T) {
	group := freeGroup(t, "239.255.77.1")
	other := netip.AddrPortFrom(group.Addr().Next(), group.Port())
	a, b := onLoopback(t, Listen, group, Config{}), onLoopback(t, Listen, group, Config{})
	neighbour := onLoopback(t, Listen, other, Config{})

	write(t, onLoopback(t, Dial, other, Config{}), "other")
	expect(t, neighbour, "other")
	jumbo := strings.Repeat("j", 9000)
	write(t, onLoopback(t, Dial, group, Config{}), jumbo)
	expect(t, a, jumbo)
	if d := expect(t, b, jumbo); !d.From.Addr().IsLoopback() {
		t.Errorf("came from %v, want the loopback", d.From)
	}

	write(t, a, "report")
	expect(t, b, "report")
	if got, want := a.Interface().Name, testenv.Loopback(t).Name; got != want {
		t.Errorf("joined on %s, want %s", got, want)
	}
}

func TestSourceSpecificJoin(t *testing.T) {
	group := freeGroup(t, "232.255.77.1")
	from := func(source string) Config { return Config{Sources: []netip.Addr{netip.MustParseAddr(source)}} }
	right, wrong := onLoopback(t, Listen, group, from("127.0.0.1")), onLoopback(t, Listen, group, from("127.0.0.2"))
	write(t, onLoopback(t, Dial, group, Config{}), "hello")
	expect(t, right, "hello")

	time.AfterFunc(50*time.Millisecond, func() { _ = wrong.Close() })
	if d, err := wrong.Read(make([]byte, MaxDatagram)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("read %q, %v; want nothing until it is closed", d.Data, err)
	}
}

func TestUnicastBothWays(t *testing.T) {
	for _, local := range []string{"127.0.0.1:0", "[::1]:0"} {
		t.Run(local, func(t *testing.T) {
			probe, err := net.ListenPacket("udp", local)
			if err != nil {
				t.Skip(err)
			}
			_ = probe.Close()
			listener := onLoopback(t, Listen, netip.MustParseAddrPort(local), Config{})
			sender := onLoopback(t, Dial, listener.LocalAddr(), Config{})
			write(t, sender, "ping")
			if err := listener.WriteTo([]byte("pong"), expect(t, listener, "ping").From); err != nil {
				t.Fatal(err)
			}
			expect(t, sender, "pong")

			_ = listener.Close()
			for range 3 {
				write(t, sender, "into a closed port")
			}
		})
	}
}

func TestKernelStampsAndOverflows(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux is asked for them")
	}
	const size, burst = 8192, 100
	listener := onLoopback(t, Listen, netip.MustParseAddrPort("127.0.0.1:0"), Config{ReadBuffer: size})
	if got := listener.ReadBuffer(); got != size {
		t.Errorf("the buffer has %d bytes, want %d", got, size)
	}
	sender := onLoopback(t, Dial, listener.LocalAddr(), Config{})

	// The kernel takes a moment to switch stamping on.
	for stamped := false; !stamped; {
		write(t, sender, "early")
		beforeRead := time.Now()
		d := expect(t, listener, "early")
		stamped = d.Arrival.Before(beforeRead)
		if d.Arrival == d.Arrival.Round(0) { //nolint:staticcheck // only == sees the monotonic reading
			t.Fatal("the arrival time has no monotonic reading")
		}
	}

	for range burst {
		write(t, sender, strings.Repeat("x", 1000))
	}
	for sent, received := burst, 0; ; sent++ {
		d := read(t, listener)
		if received++; d.Overflows > 0 {
			if int(d.Overflows)+received > sent || int(d.Overflows)+received <= burst {
				t.Errorf("%d dropped and %d read of %d sent", d.Overflows, received, sent)
			}
			return
		}
		write(t, sender, "after")
	}
}

func TestArrivalSurvivesWallClockSteps(t *testing.T) {
	now := time.Now()
	previous := now.Add(-time.Second)
	for name, c := range map[string]struct{ age, want time.Duration }{
		"queued":               {3 * time.Millisecond, 3 * time.Millisecond},
		"stepped back":         {-time.Second, 0},
		"stepped far ahead":    {time.Hour, 0},
		"stepped a little way": {2 * time.Second, time.Second},
	} {
		if got := now.Sub(arrival(now, now.Round(0).Add(-c.age), previous)); got != c.want {
			t.Errorf("%s: arrived %v ago, want %v", name, got, c.want)
		}
	}
	if got := arrival(now, time.Time{}, previous); !got.Equal(now) {
		t.Errorf("without a stamp: got %v, want %v", got, now)
	}
}

func TestListenErrors(t *testing.T) {
	taken := onLoopback(t, Listen, netip.MustParseAddrPort("127.0.0.1:0"), Config{}).LocalAddr()
	for want, cfg := range map[string]Config{
		"cannot listen on " + taken.String() + ": bind": {},
		"TTL 256":    {TTL: 256},
		"source ::1": {Sources: []netip.Addr{netip.IPv6Loopback()}},
	} {
		if _, err := Listen(taken, cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want %q", err, want)
		}
	}
}

package sender

import (
	"context"
	"net/netip"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/media/source"
	"github.com/avsync/avsync/internal/testenv"
	"github.com/avsync/avsync/transport"
)

func TestRunHearsReceiversAndSaysGoodbye(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "239.255.77.9"} {
		t.Run(host, func(t *testing.T) {
			ip, lo := netip.MustParseAddr(host), testenv.Loopback(t)
			control, err := transport.Listen(netip.AddrPortFrom(ip, 0), transport.Config{Interface: lo})
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = control.Close() }()
			defer time.AfterFunc(30*time.Second, func() { _ = control.Close() }).Stop()
			port := control.LocalAddr().Port()

			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			finished := make(chan []Result, 1)
			go func() {
				results, err := Run(ctx, Config{To: netip.AddrPortFrom(ip, port-1), Interface: lo, Source: source.Options{Loop: true}})
				if err != nil {
					t.Error(err)
				}
				finished <- results
			}()

			receiver := transport.NewSession(time.Now().Add(-time.Minute), transport.SessionConfig{CNAME: "listener"})
			for reports, left := 0, false; !left; {
				d, err := control.Read(make([]byte, transport.MaxDatagram))
				if err != nil {
					t.Fatal(err)
				}
				c, err := receiver.ReceiveRTCP(d.Arrival, d.Data)
				if err != nil {
					t.Fatal(err)
				}
				left = len(c.Byes) > 0
				if reports += len(c.SenderReports); reports > 2 { // the first is sent twice
					cancel()
				} else if reports == 1 && len(c.SenderReports) > 0 {
					receiver.ReceiveRTP(d.Arrival, c.SenderReports[0].SSRC, new(transport.Meter))
					report, _ := receiver.Poll(d.Arrival)
					if ip.IsMulticast() {
						d.From = netip.AddrPortFrom(ip, port)
					}
					if err := control.WriteTo(report, d.From); err != nil {
						t.Fatal(err)
					}
				}
			}
			var heard []transport.Reception
			for _, r := range <-finished {
				heard = append(heard, r.Receivers...)
			}
			if len(heard) != 1 || heard[0].CNAME != "listener" || heard[0].RoundTrip <= 0 {
				t.Errorf("heard %+v", heard)
			}
		})
	}
}

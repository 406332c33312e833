package transport

import (
	"errors"
	"net/netip"
	"runtime"
	"testing"
)

func TestPollerReadsInBatchesAndAlerts(t *testing.T) {
	p, err := NewPoller()
	if runtime.GOOS != "linux" {
		if !errors.Is(err, errors.ErrUnsupported) {
			t.Fatal(err)
		}
		return
	}
	var conns [2]*Conn
	for tag := range conns {
		if err == nil {
			conns[tag], err = Listen(netip.MustParseAddrPort("127.0.0.1:0"), Config{})
		}
		if err == nil {
			err = p.Add(conns[tag], tag)
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	const count = 100 // several batches
	for range 3 {
		alert := p.Alert()
		for i := range count {
			if err := conns[i%2].WriteTo([]byte{byte(i), 7}, conns[1-i%2].LocalAddr()); err != nil {
				t.Fatal(err)
			}
		}
		var last [2]Datagram
		for got := [2]int{}; got[0]+got[1] < count; alert = p.Alert() {
			<-alert
			if _, err := p.Poll(func(tag int, d Datagram) {
				if want := 2*got[tag] + 1 - tag; string(d.Data) != string([]byte{byte(want), 7}) || d.From != conns[1-tag].LocalAddr() || d.Arrival.Before(last[tag].Arrival) {
					t.Errorf("socket %d got %+v, want number %d", tag, d, want)
				}
				got[tag], last[tag] = got[tag]+1, d
			}); err != nil {
				t.Fatal(err)
			}
		}
	}
	if err := p.Close(); err != nil || conns[0].WriteTo([]byte{0}, conns[1].LocalAddr()) == nil {
		t.Errorf("closing gives %v, or leaves a socket open", err)
	}
}

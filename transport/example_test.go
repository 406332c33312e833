package transport_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/transport"
)

// Join a group and measure the G.711 stream on it.
func Example() {
	conn, err := transport.Listen(netip.MustParseAddrPort("239.1.2.3:5004"), transport.Config{})
	if err != nil {
		log.Fatal(err)
	}
	time.AfterFunc(10*time.Second, func() { _ = conn.Close() })

	var meter transport.Meter
	meter.SetClockRate(8000)
	buf := make([]byte, transport.MaxDatagram)
	for {
		d, err := conn.Read(buf)
		if err != nil {
			break
		}
		var p rtp.Packet
		if transport.Classify(d.Data) == transport.RTP && p.Unmarshal(d.Data) == nil {
			meter.Add(d.Arrival, &p.Header)
		}
	}
	fmt.Printf("on %s: %+v\n", conn.Interface().Name, meter.Stats())
}

// A receiver learns how a sender's timestamps map to its clock.
func ExampleSession() {
	now := time.Now()
	sender := transport.NewSession(now, transport.SessionConfig{
		CNAME: "studio",
		Clock: &transport.MediaClock{Origin: now, Timestamp: 5000, Rate: 48000},
	})
	receiver := transport.NewSession(now, transport.SessionConfig{})

	datagram, _ := sender.Poll(now)
	control, err := receiver.ReceiveRTCP(now, datagram)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(control.Names[0].CNAME, "is at timestamp", control.SenderReports[0].RTPTime)
	// Output: studio is at timestamp 5000
}

package relay_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"

	"github.com/avsync/avsync/transport"
	"github.com/avsync/avsync/transport/relay"
)

// A relay on the loopback, and two hosts that reach each other through it.
func Example() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	cfg := &relay.Config{Key: relay.NewKey(), MemberKey: relay.NewKey(), Relays: []relay.Node{{Name: "a"}}}
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		log.Panic(err)
	}
	r, err := relay.New(ctx, cfg, relay.Options{Name: "a", Conn: conn})
	if err != nil {
		log.Panic(err)
	}
	go func() { _ = r.Run(ctx) }()

	var sockets [2]transport.Socket
	for i := range sockets {
		host, err := relay.Attach(ctx, relay.HostConfig{Relays: []netip.AddrPort{r.Addr()}, Key: cfg.MemberKey})
		if err != nil {
			log.Panic(err)
		}
		defer func() { _ = host.Close() }()
		if sockets[i], err = host.Listen(netip.MustParseAddrPort("239.1.2.3:5004"), transport.Config{}); err != nil {
			log.Panic(err)
		}
	}
	_ = sockets[0].Write([]byte("hello"))
	d, _ := sockets[1].Read(make([]byte, transport.MaxDatagram))
	fmt.Printf("%s\n", d.Data)
	// Output: hello
}

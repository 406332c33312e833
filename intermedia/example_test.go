package intermedia_test

import (
	"context"
	"log"
	"net/netip"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
	"github.com/avsync/avsync/transport"
)

// This plays the sound and the picture of a multicast group in step.
func Example() {
	var player intermedia.Player
	for _, port := range []uint16{5004, 5006} {
		track, err := player.AddTrack(playout.Config{})
		if err != nil {
			log.Fatal(err)
		}
		go feed(track, port)   // RTP
		go feed(track, port+1) // RTCP
		go func() {
			for {
				frame, err := track.ReadFrame(context.Background())
				if err != nil {
					return
				}
				log.Printf("port %d: play %d packets now", port, len(frame.Packets))
			}
		}()
	}
	select {}
}

func feed(track *intermedia.Track, port uint16) {
	conn, err := transport.Listen(netip.AddrPortFrom(netip.MustParseAddr("239.1.2.3"), port), transport.Config{})
	for buf := make([]byte, transport.MaxDatagram); err == nil; {
		var d transport.Datagram
		var p rtp.Packet
		if d, err = conn.Read(buf); err != nil {
			break
		}
		if transport.Classify(d.Data) == transport.RTCP {
			packets, _ := rtcp.Unmarshal(d.Data) // a malformed datagram has none
			err = track.WriteRTCP(packets)
		} else if p.Unmarshal(d.Data) == nil {
			err = track.WriteRTP(&p)
		}
	}
	log.Fatal(err)
}

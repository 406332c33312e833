// Socket puts the playout buffer alone on a UDP socket, and prints each frame when it is due.
//
//	go run ./examples/socket 127.0.0.1:5004
//	avsync-send --to 127.0.0.1:5004
package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: socket HOST:PORT")
	}
	conn, err := net.ListenPacket("udp", os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	stream, err := playout.NewStream(playout.Config{})
	if err != nil {
		log.Fatal(err)
	}
	go func() {
		for buf := make([]byte, 1500); ; {
			n, _, err := conn.ReadFrom(buf)
			if err != nil {
				log.Fatal(err)
			}
			var p rtp.Packet
			if p.Unmarshal(buf[:n]) == nil {
				_ = stream.WriteRTP(&p) // it fails only once the stream is closed
			}
		}
	}()
	for {
		frame, err := stream.ReadFrame(context.Background())
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("frame of %v waited %v, with %d packets missing before it\n", frame.Media, time.Since(frame.Arrival), frame.Missing)
	}
}

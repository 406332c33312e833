// Send sends a file as RTP in real time, and writes the SDP file that receivers open.
//
//	go run ./examples/send talk.mp4 239.1.2.3:5004 talk.sdp
//	avsync-recv talk.sdp
package main

import (
	"context"
	"log"
	"os"

	"github.com/avsync/avsync"
)

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: send FILE HOST:PORT OUT.sdp")
	}
	cfg := avsync.SendConfig{SDP: os.Args[3]}
	if err := avsync.SendFile(context.Background(), os.Args[1], os.Args[2], cfg); err != nil {
		log.Fatal(err)
	}
}

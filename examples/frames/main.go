// Frames prints each frame that a decoder could take, from an SDP file, an address or a capture.
//
//	avsync-send --to 127.0.0.1:5004 --sdp stream.sdp --loop
//	go run ./examples/frames stream.sdp
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/avsync/avsync"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: frames SOURCE")
	}
	r, err := avsync.Open(context.Background(), os.Args[1], avsync.Config{})
	if err != nil {
		log.Fatal(err)
	}
	for {
		f, err := r.ReadFrame(context.Background()) // frames captured together come together
		if err != nil {
			break // a capture has ended, or else Close says what went wrong
		}
		if f.Decodable {
			fmt.Printf("%s frame of %d bytes, key %t, captured %v\n", f.Codec, len(f.Data), f.Key, f.Captured)
		}
	}
	if err := r.Close(); err != nil {
		log.Fatal(err)
	}
}

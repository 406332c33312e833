// Pion4 receives WebRTC with pion/webrtc/v4, and prints each frame of sound and picture when it is due.
//
//	avsync-recv --demo --web
//	go -C examples/pion4 run . http://127.0.0.1:8080/whep
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/pion/webrtc/v4"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: pion4 WHEP-URL")
	}
	pc, err := newConnection()
	if err != nil {
		log.Fatal(err)
	}

	var player intermedia.Player
	pc.OnTrack(func(remote *webrtc.TrackRemote, receiver *webrtc.RTPReceiver) {
		track, err := intermedia.AddRemote(&player, remote, receiver, playout.Config{ClockRate: int(remote.Codec().ClockRate)})
		if err != nil {
			log.Fatal(err)
		}
		for {
			frame, err := track.ReadFrame(context.Background()) // frames captured together come together
			if err != nil {
				return
			}
			_, status := track.Stats()
			fmt.Printf("%v frame of %v, aligned by %v\n", remote.Kind(), frame.Media, status.Alignment)
		}
	})

	log.Fatal(watch(pc, os.Args[1]))
}

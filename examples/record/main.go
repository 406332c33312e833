// Record takes one WebRTC call with pion/webrtc/v3, and records it in lip sync until the call ends or Ctrl-C.
//
//	go run ./examples/record 127.0.0.1:8081 call.mkv
//	avsync-recv --demo --whip http://127.0.0.1:8081
package main

import (
	"log"
	"os"

	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: record HOST:PORT OUT.mkv")
	}
	r, err := avsync.NewReceiver(avsync.Config{Record: os.Args[2]})
	if err != nil {
		log.Fatal(err)
	}
	call := answerCall(os.Args[1], func(pc *webrtc.PeerConnection, track *webrtc.TrackRemote, receiver *webrtc.RTPReceiver) {
		if err := avsync.AddTrack(r, pc, track, receiver); err != nil {
			log.Print(err)
		}
	})
	<-call.Done()
	if err := r.Close(); err != nil {
		log.Fatal(err)
	}
}

// Pcm takes one WebRTC call with pion/webrtc/v4. It writes the caller's sound to standard
// output as 16-bit samples at 16 kHz, as a speech recogniser wants them, and logs the keys pressed.
//
//	go -C examples/pcm run . 127.0.0.1:8081 | aplay -f S16_LE -r 16000
//	avsync-recv --demo --mute --whip http://127.0.0.1:8081
package main

import (
	"log"
	"os"

	"github.com/pion/webrtc/v4"

	"github.com/avsync/avsync"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: pcm HOST:PORT")
	}
	r, err := avsync.NewReceiver(avsync.Config{SampleRate: 16000})
	if err != nil {
		log.Fatal(err)
	}
	call := answerCall(os.Args[1], func(pc *webrtc.PeerConnection, track *webrtc.TrackRemote, receiver *webrtc.RTPReceiver) {
		if err := avsync.AddTrack(r, pc, track, receiver); err != nil {
			log.Print(err)
		}
	})
	for f, err := r.ReadFrame(call); err == nil; f, err = r.ReadFrame(call) {
		switch f.Codec {
		case avsync.PCM:
			_, _ = os.Stdout.Write(f.Data)
		case avsync.DTMF:
			log.Printf("key %s", f.Data)
		}
	}
}

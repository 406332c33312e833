// Audio pulls unbroken sound from the G.711 µ-law that arrives on a port, and
// writes it to standard output as 16-bit samples at 48 kHz.
//
//	go run ./examples/audio 127.0.0.1:5004 | aplay -f S16_LE -r 48000
//	ffmpeg -re -i talk.wav -ar 8000 -ac 1 -c:a pcm_mulaw -f rtp rtp://127.0.0.1:5004
package main

import (
	"log"
	"net"
	"os"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: audio HOST:PORT")
	}
	conn, err := net.ListenPacket("udp", os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	var player intermedia.Player
	track, err := player.AddTrack(playout.Config{})
	if err != nil {
		log.Fatal(err)
	}
	sound, err := audio.NewStream(track, audio.Config{Codec: audio.PCMU, Output: audio.Format{Rate: 48000, Channels: 1}})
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
				_ = track.WriteRTP(&p) // it fails only once the track is closed
			}
		}
	}()

	// The clock stands in for a sound card, which would ask for samples at its own pace.
	const period = 10 * time.Millisecond
	samples, pcm := make([]float32, 480), []byte(nil)
	for next := time.Now(); ; next = next.Add(period) {
		time.Sleep(time.Until(next))
		sound.Pull(time.Now(), 0, samples)
		pcm = audio.AppendPCM(pcm[:0], samples, 16)
		if _, err := os.Stdout.Write(pcm); err != nil {
			log.Fatal(err)
		}
	}
}

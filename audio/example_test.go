package audio_test

import (
	"context"
	"log"
	"net"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/audio/speaker"
	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

// This plays the Opus that arrives on a port.
func Example() {
	conn, err := net.ListenPacket("udp", "127.0.0.1:5004")
	if err != nil {
		log.Fatal(err)
	}
	var player intermedia.Player
	track, _ := player.AddTrack(playout.Config{})
	sound, _ := audio.NewStream(track, audio.Config{})
	go func() {
		for buf := make([]byte, 1500); ; {
			var p rtp.Packet
			if n, _, err := conn.ReadFrom(buf); err != nil {
				return
			} else if p.Unmarshal(buf[:n]) == nil {
				_ = track.WriteRTP(&p)
			}
		}
	}()

	out, err := speaker.Open(sound.Format())
	if err != nil {
		log.Fatal(err)
	}
	log.Print(out.Play(context.Background(), sound))
}

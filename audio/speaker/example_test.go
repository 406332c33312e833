package speaker_test

import (
	"context"
	"log"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/audio/speaker"
	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

func Example() {
	var player intermedia.Player
	track, _ := player.AddTrack(playout.Config{ClockRate: 48000}) // write Opus packets to it as they arrive
	sound, _ := audio.NewStream(track, audio.Config{})
	out, err := speaker.Open(sound.Format())
	if err != nil {
		log.Fatal(err)
	}
	log.Print(out.Play(context.Background(), sound), out.Close())
}

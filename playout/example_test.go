package playout_test

import (
	"context"
	"fmt"
	"log"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

func Example() {
	stream, err := playout.NewStream(playout.Config{})
	if err != nil {
		log.Fatal(err)
	}
	// A real program writes from the goroutine that reads its socket or track.
	for _, seq := range []uint16{0, 2, 1, 2} {
		p := &rtp.Packet{Header: rtp.Header{SequenceNumber: seq, Timestamp: 1600 * uint32(seq)}, Payload: make([]byte, 1600)}
		if err := stream.WriteRTP(p); err != nil {
			log.Fatal(err)
		}
	}
	_ = stream.Close()

	for {
		frame, err := stream.ReadFrame(context.Background()) // returns when the frame is due
		if err != nil {
			return
		}
		fmt.Println(frame.Packets[0].SequenceNumber, frame.Media)
	}
	// Output:
	// 0 0s
	// 1 200ms
	// 2 400ms
}

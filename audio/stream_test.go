package audio

import (
	"bytes"
	"errors"
	"io"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

func TestStreamIsReadWhileItIsWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var player intermedia.Player
		track, _ := player.AddTrack(playout.Config{})
		stream, err := NewStream(track, Config{Codec: L16, Input: Format{8000, 1}})
		if err != nil {
			t.Fatal(err)
		}
		go func() {
			for i := range uint32(40) {
				_ = track.WriteRTP(&rtp.Packet{
					Header:  rtp.Header{PayloadType: 96, SequenceNumber: uint16(i), Timestamp: 160 * i},
					Payload: bytes.Repeat([]byte{0x12, byte(i)}, 160),
				})
				time.Sleep(20 * ms)
			}
			_ = player.Close()
		}()
		stream.SetLatency(50 * ms)
		var heard []byte
		for block := make([]byte, 161); ; time.Sleep(10 * ms) {
			n, err := stream.Read(block)
			if errors.Is(err, io.EOF) {
				break
			} else if n != 160 || err != nil {
				t.Fatalf("read %d bytes, %v", n, err)
			}
			heard = append(heard, block[:n]...)
		}
		if !bytes.Contains(heard, bytes.Repeat([]byte{20, 0x12}, 160)) || !bytes.Contains(heard, bytes.Repeat([]byte{39, 0x12}, 50)) || stream.Stats().Latency < 50*ms {
			t.Errorf("the latency is too low, or packets are missing from the sound; %+v", stream.Stats())
		}
	})
}

func TestTheZeroConfigPlaysAStreamOfPCMU(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var player intermedia.Player
		track, _ := player.AddTrack(playout.Config{})
		s, err := NewStream(track, Config{})
		if err != nil {
			t.Fatal(err)
		}
		out := make([]float32, s.Format().frames(20*ms)*s.Format().Channels)
		for i := range 200 {
			_ = track.WriteRTP(&rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(i), Timestamp: uint32(160 * i)}, Payload: bytes.Repeat([]byte{0xef}, 160)})
			s.Pull(time.Now(), 0, out)
			time.Sleep(20 * ms)
		}
		if stats, last := s.Stats(), out[len(out)-1]; stats.Cut+stats.Concealed > 0 || math.Abs(float64(last/linear16(muLaw[2*0xef:])-1)) > 0.05 {
			t.Errorf("the last sample is %v, after %+v", last, stats)
		}
	})
}

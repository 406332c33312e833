package playout

import (
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"
)

func TestStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := NewStream(Config{Policy: PBC1998})
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := s.ReadFrame(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("read of an empty stream: %v", err)
		}

		start := time.Now()
		go func() {
			time.Sleep(time.Second)
			for _, a := range audio(3, 0, 0) {
				_ = s.WriteRTP(a.Packet)
				a.Payload[0] = 0xff // the caller may reuse its buffer
			}
			_ = s.Close()
		}()
		for i := range time.Duration(3) {
			f, err := s.ReadFrame(t.Context())
			if at := time.Since(start); err != nil || at != time.Second+i*20*ms || f.Packets[0].Payload[0] != 0 {
				t.Fatalf("frame %d at %v: %+v, %v", i, at, f, err)
			}
		}
		if _, err := s.ReadFrame(t.Context()); !errors.Is(err, io.EOF) {
			t.Errorf("read after the last frame: %v", err)
		}
		if err := s.WriteRTP(audio(1, 0, 0)[0].Packet); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("write after Close: %v", err)
		}
		if got := s.Stats().Played; got != 3 {
			t.Errorf("played %d", got)
		}
	})
}

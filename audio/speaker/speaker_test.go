package speaker

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/avsync/avsync/audio"
)

var format = audio.Format{Rate: 8000, Channels: 1}

// counter gives blocks that hold their own number.
type counter struct {
	pulls   int
	latency time.Duration
}

func (*counter) Format() audio.Format { return format }

func (c *counter) Pull(_ time.Time, latency time.Duration, out []float32) {
	c.pulls, c.latency = c.pulls+1, latency
	for i := range out {
		out[i] = float32(c.pulls%100) / (1 << 15)
	}
}

// card reads a block at each interval.
type card struct {
	heard   []byte // the number of each block
	failure error
}

func (*card) buffered() int { return size(format, 30*time.Millisecond) }
func (c *card) err() error  { return c.failure }
func (*card) close() error  { return nil }

func openCard(openDevice func(audio.Format, io.Reader) (device, error)) (*Speaker, error) {
	return open(format, func() (output, error) { return newQueue(format, openDevice) })
}

func (c *card) play(t *testing.T, interval, length time.Duration) (*counter, error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), length)
	done := make(chan struct{})
	defer func() { cancel(); <-done }()
	s, err := openCard(func(_ audio.Format, r io.Reader) (device, error) {
		go func() {
			defer close(done)
			for block := make([]byte, size(format, Block)); ctx.Err() == nil; time.Sleep(interval) {
				if n, _ := r.Read(block); n > 0 {
					c.heard = append(c.heard, block[0])
				}
			}
		}()
		return c, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	src := &counter{}
	return src, s.Play(ctx, src)
}

func TestTheDeviceSetsThePace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c card
		src, err := c.play(t, Block, 95*time.Millisecond)
		if want := "\x00\x00\x00\x00\x01\x02\x03\x04\x05\x06"; string(c.heard) != want || !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("heard %v, %v", c.heard, err)
		}
		if want := (30 + 10 + 60) * time.Millisecond; src.latency != want {
			t.Errorf("latency %v, want %v", src.latency, want)
		}
	})
}

func TestABadDeviceIsNamed(t *testing.T) {
	for want, tc := range map[string]struct {
		interval time.Duration
		failure  error
	}{
		"does not keep time": {time.Millisecond, nil},
		"stopped taking":     {time.Minute, nil},
		"failed: unplugged":  {Block, errors.New("unplugged")},
	} {
		synctest.Test(t, func(t *testing.T) {
			if _, err := (&card{failure: tc.failure}).play(t, tc.interval, 5*time.Second); !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestAStoppedProcessIsNotAStoppedDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _ := openCard(func(audio.Format, io.Reader) (device, error) { return &card{}, nil })
		for range queued {
			<-s.Ready()
			s.Feed(&counter{})
		}
		if time.Sleep(time.Minute); s.Err() != nil {
			t.Error(s.Err())
		}
	})
}

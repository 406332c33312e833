package udpbatch

import (
	"testing"
	"time"
)

func TestQueuedTakesWhatHasComeAndDoesNotWait(t *testing.T) {
	from, to := open(t), open(t)
	for sent := range 3 {
		for range sent {
			clear(from.Buffer(to.LocalAddr(), 100, 0))
		}
		from.Flush()
		got := 0
		for deadline := time.Now().Add(20 * time.Second); got < sent && time.Now().Before(deadline); {
			got += len(to.Queued())
		}
		if got += len(to.Queued()); got != sent {
			t.Errorf("got %d datagrams of %d", got, sent)
		}
	}
}

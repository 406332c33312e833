package attach

import (
	"iter"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/mesh/router"
)

// history keeps the datagrams of the last [router.MaxRecall], or at least historyBytes of them. The zero value is empty.
type history struct {
	// Datagrams are added to the newer half, which takes the older's memory when it is full or old enough.
	newer, older []byte
	epoch        time.Time
	turnedAt     time.Duration
}

const historyBytes = 1 << 20

func (h *history) add(now time.Time, datagram []byte) {
	if h.epoch.IsZero() {
		h.epoch = now
	}
	at := now.Sub(h.epoch)
	if len(h.newer) > historyBytes || at-h.turnedAt > router.MaxRecall {
		h.newer, h.older, h.turnedAt = h.older[:0], h.newer, at
	}
	if len(h.newer) > historyBytes/32 { // growing by steps would leave five times as much garbage
		h.newer = slices.Grow(h.newer, historyBytes+1<<16-len(h.newer))
	}
	h.newer = append(wire.U32(wire.U64(h.newer, at), uint32(len(datagram))), datagram...)
}

// since gives the datagrams from some time on, in order. They are good until the next is added.
func (h *history) since(from time.Time) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for _, half := range [][]byte{h.older, h.newer} {
			for in := wire.NewReader(half); in.Len() > 0; {
				if at, datagram := time.Duration(in.U64()), in.Bytes(int(in.U32())); at >= from.Sub(h.epoch) && !yield(datagram) {
					return
				}
			}
		}
	}
}

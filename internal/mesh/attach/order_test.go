package attach

import (
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/mesh/router"
)

func TestAPacketHeldForTheLANDoesNotOutlastItsFlow(t *testing.T) {
	var sent []uint64
	o := lanOrder{flows: map[lanKey]*lanFlow{}, send: func(p *router.Packet) { sent = append(sent, p.Seq) }}
	now := time.Unix(1e9, 0)
	o.add(now, &router.Packet{Seq: 1}, time.Minute)
	o.add(now, &router.Packet{Seq: 3}, time.Minute)
	for at := o.timers.Next(); !at.IsZero(); at = o.timers.Next() {
		o.advance(at)
	}
	if !slices.Equal(sent, []uint64{1, 3}) || o.heldBytes != 0 || len(o.flows) != 0 {
		t.Errorf("sent %v, and kept %d bytes and %d flows", sent, o.heldBytes, len(o.flows))
	}
}

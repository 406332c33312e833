package sender

import (
	"testing"

	"github.com/avsync/avsync/internal/media"
)

func TestALargePictureIsSpreadFromItsDecodeTime(t *testing.T) {
	packets := cutAll(t, vp8, media.Frame{DTS: 40 * ms, PTS: 120 * ms, Data: make([]byte, 300*1190)})
	last := len(packets) - 1
	for i, p := range packets {
		if p.timestamp != 10800 || p.marker != (i == last) || len(p.payload) > maxPayload {
			t.Fatalf("packet %d: timestamp %d, marker %t, %d bytes", i, p.timestamp, p.marker, len(p.payload))
		}
	}
	if from, to := packets[0].due, packets[last].due; from != 40*ms || to != 58*ms {
		t.Errorf("sent from %v to %v", from, to)
	}
}

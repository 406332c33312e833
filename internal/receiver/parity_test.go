package receiver

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/session/fec"
	"github.com/avsync/avsync/transport"
)

// TestFECAddsTheDelayThatItsMatrixNeeds loses the first packet of some matrices of MPEG-TS, whose parity has furthest to go.
func TestFECAddsTheDelayThatItsMatrixNeeds(t *testing.T) {
	const period = 8 * ms
	for name, test := range map[string]struct {
		matrix     fec.Matrix
		rows, loss bool
		lag        time.Duration // from a lost packet to the first parity that repairs it
	}{
		"no loss":          {fec.Matrix{Columns: 10, Rows: 10}, false, false, 0},
		"long columns":     {fec.Matrix{Columns: 10, Rows: 10}, false, true, 100 * period},
		"short columns":    {fec.Matrix{Columns: 5, Rows: 4}, false, true, 20 * period},
		"columns and rows": {fec.Matrix{Columns: 10, Rows: 10}, true, true, 9 * period},
	} {
		r, receive := newUnicast(t, Config{})
		encoder, lost := fec.NewEncoder(test.matrix, rand.New(rand.NewPCG(1, 2))), 0
		for n := range 1500 {
			at, h := time.Duration(n)*period, rtp.Header{Version: 2, SSRC: 1, PayloadType: 33, SequenceNumber: uint16(n), Timestamp: uint32(720 * n)}
			data, _ := (&rtp.Packet{Header: h, Payload: slices.Concat([]byte{0x47, 0x1f, 0xff, 0x10}, make([]byte, 184))}).Marshal()
			column, row := encoder.Add(data)
			if test.loss && n > 0 && n%300 == 0 {
				lost++
			} else {
				receive(at, transport.Datagram{Data: data})
			}
			for i, parity := range [][]byte{column, row} {
				if parity == nil || i == 1 && !test.rows {
					continue
				}
				if err := r.ReceiveRepair(0, transport.Datagram{Data: parity, From: netip.MustParseAddrPort("192.0.2.1:4002"), Arrival: epoch.Add(at)}); err != nil {
					t.Fatal(err)
				}
			}
		}
		s := r.Report().Streams[0]
		if delay := time.Duration(s.Delay * float64(ms)); s.RepairedBy.FEC != lost || delay < test.lag || delay > test.lag+30*ms {
			t.Errorf("%s: %d of %d are repaired, with a delay of %v for parity that lags by %v", name, s.RepairedBy.FEC, lost, delay, test.lag)
		}
	}
}

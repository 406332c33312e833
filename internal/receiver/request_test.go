package receiver

import (
	"slices"
	"testing"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/internal/session/nack"
	"github.com/avsync/avsync/transport"
)

func TestADatagramsRequestsAreBounded(t *testing.T) {
	few := &rtcp.TransportLayerNack{MediaSSRC: 1, Nacks: []rtcp.NackPair{{PacketID: 7, LostPackets: 2}}}
	many := &rtcp.TransportLayerNack{MediaSSRC: 2, Nacks: slices.Repeat([]rtcp.NackPair{{LostPackets: 0xffff}}, 10)}
	control := transport.Control{NACKs: append(slices.Repeat([]*rtcp.TransportLayerNack{many}, 1000), few)}
	if got := requestedOf(1, control); !slices.Equal(got, []uint16{7, 9}) {
		t.Errorf("of the first stream, %v are requested", got)
	}
	if got := len(requestedOf(2, control)); got != nack.MaxRequest {
		t.Errorf("of the second stream, %d are requested", got)
	}
}

package router

import (
	"encoding/hex"
	"testing"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/transport/routing"
)

// A relay of the release before repair wrote these, as an end of a pair.
const (
	oldHello  = "0100038d7ea4c6800000038d7ea4c68000000000070000000023c34600000000002376fac0000000000000"
	oldAnswer = "0300000000000000000000000000000000000000000000000000000000"
)

func TestARelayWithNoRepairIsSentBarePackets(t *testing.T) {
	a, b, now := pair(routing.CMMR, 0)
	hello, _ := hex.DecodeString(oldHello)
	b.Receive(now, 1, hello)
	b.Originate(now, Packet{Group: group, Port: 1})
	if sent := a.inbox[len(a.inbox)-1]; sent[0] != DataType || b.neighbours[0].answers || b.Stats().Dropped.Malformed > 0 {
		t.Errorf("it is sent %x", sent)
	}
	body, _ := hex.DecodeString(oldAnswer)
	if in := wire.NewReader(body); !readAnswer(&in).Member || !in.OK() {
		t.Error("its answer to a survey is not understood")
	}
}

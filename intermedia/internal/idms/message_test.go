package idms

import (
	"reflect"
	"testing"
	"time"

	"github.com/pion/rtcp"
)

// sample has only times that its fields hold exactly.
func sample() Message {
	const at, ms = 4e9 * time.Second, time.Millisecond
	return Message{
		From: 7, Name: "hall", Sent: at, Interval: 150 * ms, Weight: 4, InStep: true, Jitter: 3 * ms, Doubt: ms / 4,
		HasReport: true, Report: Report{Source: 9, Timestamp: 1 << 31, PayloadType: 97, Arrived: at - time.Second, Heard: at - 875*ms, Needed: at - 900*ms},
		Leads: true, Lead: Lead{
			Clock: 5, Age: time.Hour, Term: 2, Weights: 21, Echoes: []Echo{{To: 8, Sent: 12345, Held: 125 * ms}},
			Due: at - 880*ms, Move: -5 * ms, At: at + 600*ms, Limit: at + time.Second, Planned: true, Step: true,
		},
	}
}

func onTheWire(tb testing.TB, m Message) []byte {
	tb.Helper()
	m.CNAME = "name"
	data, err := rtcp.Marshal(m.Packets())
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

func TestAMessageCrossesTheWire(t *testing.T) {
	packets, err := rtcp.Unmarshal(onTheWire(t, sample()))
	var got Message
	if err != nil || !got.Parse(packets) || !reflect.DeepEqual(got, sample()) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, sample())
	}
	if got.Parse(packets[:3]) {
		t.Error("an extended report with no APP packet is taken for a room's")
	}
}

func FuzzParse(f *testing.F) {
	f.Add(onTheWire(f, sample()))
	f.Fuzz(func(t *testing.T, data []byte) {
		var m Message
		if packets, err := rtcp.Unmarshal(data); err == nil && m.Parse(packets) && (m.Interval < 0 || m.Jitter < 0 || m.Lead.Age < 0) {
			t.Errorf("%+v", m)
		}
	})
}

package offer

import (
	"testing"

	"github.com/pion/rtcp"
)

func parse(datagram []byte) (Offer, bool) {
	var app rtcp.ApplicationDefined
	if app.Unmarshal(datagram) != nil {
		return Offer{}, false
	}
	return Parse(&app)
}

func TestTheWireFormat(t *testing.T) {
	const wire = "\x80\xcc\x00\x05\x00\x00\x00\x07AVSR\x01\x02\x03\x04\x62\x02\x01\x00\x00\x09\x00\x00"
	want := Offer{RepairSSRC: 0x01020304, PayloadType: 98, FECOffset: 2, Audience: 256, First: 9}
	if got := want.Append(nil, 7); string(got) != wire {
		t.Errorf("wrote %x", got)
	}
	if got, ok := parse([]byte(wire)); !ok || got != want {
		t.Errorf("read %+v", got)
	}
	if _, ok := Parse(&rtcp.ApplicationDefined{Name: "RIST", Data: make([]byte, size)}); ok {
		t.Error("took another application's packet")
	}
}

func TestGroupOffsetStaysAmongThePorts(t *testing.T) {
	if low, high := GroupOffset(5004), GroupOffset(65000); low != 1010 || high != -1010 {
		t.Errorf("got %d and %d", low, high)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(Offer{1, 2, 3, 4, 5}.Append(nil, 5))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if o, ok := parse(datagram); ok {
			if again, _ := parse(o.Append(nil, 1)); again != o {
				t.Errorf("%+v came back as %+v", o, again)
			}
		}
	})
}

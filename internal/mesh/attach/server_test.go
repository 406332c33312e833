package attach

import (
	"bytes"
	"net/netip"
	"testing"
	"time"
)

var group = netip.MustParseAddrPort("239.1.2.3:5004")

func TestAHostSendsToALimitedNumberOfGroups(t *testing.T) {
	h, now, last, allowed := client{sent: map[netip.Addr]time.Time{}}, time.Unix(1e9, 0), group.Addr(), 0
	for range 2 * maxSentGroups {
		if last = last.Next(); h.maySend(now, last) {
			allowed++
		}
	}
	if allowed != maxSentGroups || !h.maySend(now, group.Addr().Next()) {
		t.Errorf("%d groups were allowed, or the first no longer is", allowed)
	}
	if !h.maySend(now.Add(sentGroupLifetime+time.Second), last) {
		t.Error("idle groups still count")
	}
}

func FuzzMessages(f *testing.F) {
	f.Add(hello{seq: 7, serve: true, previous: 3, missed: time.Second, ticket: []byte("t"), groups: []netip.Addr{group.Addr(), netip.MustParseAddr("ff15::1")}}.append(nil))
	f.Add(welcome{seq: 7, ready: true, Refusal: Refusal{NotRelayed, group.Addr()}, addr: group}.append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		if len(data) == 0 {
			return
		}
		if h, again := new(hello), new(hello); h.parse(data) && (!again.parse(h.append(nil)) || !bytes.Equal(again.append(nil), h.append(nil))) {
			t.Errorf("read as %+v", h)
		}
		if w, ok := parseWelcome(data); ok {
			if again, _ := parseWelcome(w.append(nil)); !bytes.Equal(again.append(nil), w.append(nil)) {
				t.Errorf("read as %+v", w)
			}
		}
	})
}

func TestAHelloMayHaveALaterReleasesFields(t *testing.T) {
	var h hello
	if !h.parse(append(hello{groups: []netip.Addr{group.Addr()}}.append(nil), "more"...)) || len(h.groups) != 1 {
		t.Errorf("read as %+v", h)
	}
}

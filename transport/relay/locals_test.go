package relay

import (
	"net/netip"
	"testing"
	"time"
)

func TestAHostSendsToALimitedNumberOfGroups(t *testing.T) {
	h, now, last, allowed := host{sent: map[netip.Addr]time.Time{}}, time.Unix(1e9, 0), group.Addr(), 0
	for range 2 * maxSentGroups {
		if last = last.Next(); h.maySend(now, last) {
			allowed++
		}
	}
	if allowed != maxSentGroups || !h.maySend(now, group.Addr().Next()) {
		t.Errorf("%d groups were allowed, or the first no longer is", allowed)
	}
	if !h.maySend(now.Add(sentGroupLife+time.Second), last) {
		t.Error("idle groups still count")
	}
}

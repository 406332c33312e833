package lan

import (
	"fmt"
	"net/netip"
	"time"
)

const (
	// olderQuerierPresent is how long a querier of an older version is taken to be there, as hosts reckon it.
	olderQuerierPresent = robustness*usualInterval + usualAnswer
	warnInterval        = 10 * time.Minute
)

// compatibility chooses the version of our queries, which must be the oldest
// of any router on the LAN (RFC 3376 7.3.1). Versions are as in [message].
type compatibility struct {
	configured int // or 0
	warn       func(text string, querier netip.Addr)

	presentTo [2]time.Time // of queriers of versions 1 and 2
	warnedAt  time.Time
}

func (c *compatibility) version(now time.Time) int {
	switch {
	case c.configured != 0:
		return c.configured
	case now.Before(c.presentTo[0]):
		return 1
	case now.Before(c.presentTo[1]):
		return 2
	}
	return 3
}

// noteQuery takes another router's query.
func (c *compatibility) noteQuery(now time.Time, from netip.Addr, q message) {
	if !q.group.IsUnspecified() {
		return
	}
	older := q.version == 1 || q.version == 2
	if older {
		c.presentTo[q.version-1] = now.Add(olderQuerierPresent)
	}
	if q.version == c.configured || c.configured == 0 && !older || now.Sub(c.warnedAt) < warnInterval {
		return
	}
	switch c.warnedAt = now; {
	case from.Is6():
		c.warn("a querier uses MLDv1, and so does this relay while it is heard", from)
	case c.configured == 0:
		c.warn(fmt.Sprintf("a querier uses IGMPv%d, and so does this relay while it is heard; set lan_igmp_version = %[1]d", q.version), from)
	default:
		c.warn(fmt.Sprintf("a querier uses IGMPv%d, but lan_igmp_version is %d; all on a LAN must use the oldest", q.version, c.configured), from)
	}
}

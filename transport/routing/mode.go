package routing

import "net/netip"

// Mode names a protocol, and its rules. The default is CMMR.
type Mode string

// The modes.
const (
	CMMR     Mode = "cmmr"
	CMMR1998 Mode = "cmmr-1998"
	Dense    Mode = "dense"
	DCM      Mode = "dcm"
)

// Modes returns them all, the default first.
func Modes() []Mode { return []Mode{CMMR, CMMR1998, Dense, DCM} }

// Range is some groups with a mode of their own.
type Range struct {
	Groups  []netip.Prefix
	Routing Mode
}

// Roaming is how a region's groups reach a member that has moved out of it (Liu 6.3). By default they do not.
type Roaming string

const (
	// Tunnel has the member's home relay join for it, and send each packet on to the relay that it visits.
	Tunnel Roaming = "tunnel"
	// Virtual has that relay join a virtual group, which a relay at the border joins to the real one.
	Virtual Roaming = "virtual"
	// Upgrade does that, and moves the members inside the region to the virtual group as well.
	Upgrade Roaming = "upgrade"
)

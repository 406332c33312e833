package attach

import (
	"crypto/hmac"
	"crypto/sha256"
	"net/netip"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/transport/linkstate"
)

// identity is what a host keeps as it moves. Its first relay signs it as a ticket, so
// that the host cannot choose its source address.
type identity struct {
	// home is that relay. The host's groups are those that their addresses mean in its region, also once it has been removed from there.
	home, region linkstate.ID
	// source is where its packets are said to come from, so that receivers see one sender throughout.
	source netip.AddrPort
}

func (id identity) sign(secret []byte, host router.Origin) []byte {
	const macSize = 16
	ticket, mac := wire.AddrPort(wire.U32(wire.U32(nil, id.home), id.region), id.source), hmac.New(sha256.New, secret)
	mac.Write(wire.U32(nil, host))
	mac.Write(ticket)
	return append(ticket, mac.Sum(nil)[:macSize]...)
}

// readTicket returns what a ticket says, signed or not.
func readTicket(ticket []byte) identity {
	in := wire.NewReader(ticket)
	return identity{linkstate.ID(in.U32()), linkstate.ID(in.U32()), in.AddrPort()}
}

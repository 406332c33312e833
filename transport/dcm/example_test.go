package dcm_test

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/avsync/avsync/transport/dcm"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// A relay with a member joins toward the only core.
func Example() {
	routes := linkstate.NewAtlas(1, nil)
	routes.Levels()[0].Update(&linkstate.Advert{Origin: 1, Links: routes.Attach([]linkstate.Link{{To: 2, Cost: 1}})})
	routes.Levels()[0].Update(&linkstate.Advert{Origin: 2, Core: true, Links: []linkstate.Link{{To: 1, Cost: 1}}})
	node := dcm.NewNode(dcm.Config{Used: true, MaxGroups: 10}, func(to linkstate.ID, _ []byte) { fmt.Println("a message to", to) }, routes)
	node.Join(time.Now(), routing.Group{Addr: netip.MustParseAddr("239.1.2.3")})
	// Output: a message to 2
}

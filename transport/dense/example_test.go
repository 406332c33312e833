package dense_test

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/avsync/avsync/transport/dense"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// The first packet of a flow goes to every neighbour.
func Example() {
	now, node := time.Now(), dense.NewNode(dense.Config{MaxFlows: 10}, func(linkstate.ID, []byte) {}, linkstate.NewAtlas(1, nil))
	node.LinkChanged(now, 2, true)
	node.LinkChanged(now, 3, true)
	_, to := node.Originate(now, routing.Group{Addr: netip.MustParseAddr("239.1.2.3")})
	fmt.Println(to)
	// Output: [2 3]
}

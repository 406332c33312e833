package routing_test

import (
	"fmt"
	"net/netip"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

func ExampleGroup_Twin() {
	site := routing.Group{Addr: netip.MustParseAddr("ff15::1"), Scope: linkstate.IDOf("paris")}
	fmt.Println(site.Span() == linkstate.Whole, site.Twin().Span() == linkstate.Whole)
	// Output: false true
}

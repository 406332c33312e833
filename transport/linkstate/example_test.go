package linkstate_test

import (
	"fmt"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
)

func ExampleMap_Path() {
	const ms = time.Millisecond
	m := linkstate.NewMap(1)
	m.Update(&linkstate.Advert{Origin: 1, Links: []linkstate.Link{{To: 2, Cost: 5 * ms}, {To: 3, Cost: 40 * ms}}})
	m.Update(&linkstate.Advert{Origin: 2, Links: []linkstate.Link{{To: 1, Cost: 5 * ms}, {To: 3, Cost: 10 * ms}}})
	m.Update(&linkstate.Advert{Origin: 3, Links: []linkstate.Link{{To: 1, Cost: 40 * ms}, {To: 2, Cost: 10 * ms}}})
	fmt.Println(m.Path(3))
	// Output: 2 15ms true
}

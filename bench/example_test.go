package bench_test

import (
	"context"
	"log"
	"os"

	"github.com/avsync/avsync/bench"
	"github.com/avsync/avsync/bench/topology"
)

func ExampleRouting() {
	e := bench.Routing{Studies: []bench.Study{bench.Trees}, Graphs: []*topology.Graph{topology.Waxman(50, 1)}}
	result, err := e.Run(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	_ = result.Page().WriteText(os.Stdout)
}

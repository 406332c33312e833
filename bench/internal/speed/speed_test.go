package speed

import (
	"fmt"
	"testing"
	"time"
)

func TestPushAndPopAllocateNothing(t *testing.T) {
	for _, held := range []int{10, 10000} {
		run, err := Ours(held)
		if err != nil {
			t.Fatal(err)
		}
		if n := testing.AllocsPerRun(10, func() { _, err = run(1000) }); n != 0 || err != nil {
			t.Errorf("holding %d: %v allocations in 1,000 packets, error %v", held, n, err)
		}
	}
}

func TestMeasureCountsAllocations(t *testing.T) {
	costs, err := Measure(15*time.Millisecond, Pion(10))
	if err != nil || costs[0].Allocations < 0.99 || costs[0].Nanoseconds <= 0 {
		t.Errorf("got %+v, %v; pion's buffer allocates a node for each packet", costs, err)
	}
}

func TestCrowdPlaysItsPackets(t *testing.T) {
	if load, err := Crowd(50, 2*time.Second); err != nil || load.Bytes == 0 {
		t.Errorf("got %+v, %v", load, err)
	}
}

func BenchmarkPushPop(b *testing.B) {
	for _, held := range []int{10, 50, 10000} {
		for _, peer := range []struct {
			name string
			make func(int) (Workload, error)
		}{{"avsync", Ours}, {"pion", func(held int) (Workload, error) { return Pion(held), nil }}} {
			b.Run(fmt.Sprintf("%s/%d", peer.name, held), func(b *testing.B) {
				run, err := peer.make(held)
				b.ReportAllocs()
				var took time.Duration
				if b.ResetTimer(); err == nil {
					took, err = run(b.N)
				}
				b.ReportMetric(float64(took)/float64(b.N), "ns/op")
				if err != nil {
					b.Fatal(err)
				}
			})
		}
	}
}

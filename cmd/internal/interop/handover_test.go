package interop

import (
	"context"
	"fmt"
	"math"
	"net/netip"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/source"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/sender"
	"github.com/avsync/avsync/transport"
	"github.com/avsync/avsync/transport/relay"
)

// ear notes the longest time without a packet of sound being played.
type ear struct {
	last    time.Time
	longest time.Duration
}

func (e *ear) Sound(_ uint32, _ media.Format, _ *rtp.Packet, at time.Time) {
	if !e.last.IsZero() {
		e.longest = max(e.longest, at.Sub(e.last))
	}
	e.last = at
}

func (*ear) Picture(uint32, media.Format, media.Frame, time.Time) {}

func (*ear) Samples(media.Format, []float32, time.Time) {}

// play sends the built-in clip from one host to another while something happens.
func (r rig) play(from, to *relay.Host, tap receiver.Tap, meanwhile func(report func() receiver.Report)) {
	r.Helper()
	ctx, cancel := context.WithCancel(r.Context())
	var parts sync.WaitGroup
	defer parts.Wait()
	defer cancel()
	listeners := make(chan *receiver.Listener, 1)
	parts.Go(func() {
		defer close(listeners)
		_, _ = sender.Run(ctx, sender.Config{Source: source.Options{Loop: true}, To: streamGroup, Network: from, Ready: func(plan sender.Plan) error {
			l, err := receiver.Listen(to, plan.Session.Streams, transport.Config{})
			if err == nil {
				parts.Go(func() {
					_, _ = l.Run(ctx, receiver.Config{Sessions: plan.Session.Streams, Tap: tap, Warn: func(string) {}}, func(*receiver.Receiver) {})
				})
				listeners <- l
			}
			return err
		}})
	})
	l := <-listeners
	if l == nil {
		r.Fatal("the clip was not sent")
	}
	time.Sleep(2 * time.Second)
	meanwhile(func() (report receiver.Report) {
		_ = l.Do(ctx, func(rc *receiver.Receiver) { report = rc.Report() })
		return report
	})
}

// TestHandover is not run beside other tests, as a relay that is starved is taken for dead.
func TestHandover(t *testing.T) {
	for _, mover := range []string{"receiver", "sender"} {
		t.Run(mover, func(t *testing.T) {
			const size = 4
			r, base, tables := soleRig(t), ports(), ""
			var addresses []string
			for i := range size {
				addresses = append(addresses, fmt.Sprint("127.0.0.1:", base+i))
				tables += table(fmt.Sprint(i), addresses[i], fmt.Sprintf("links = ['%d']", (i+1)%size))
			}
			r.writeNetwork(tables)
			relays := map[netip.AddrPort]*process{}
			for i, address := range addresses {
				relays[netip.MustParseAddrPort(address)] = r.start(fmt.Sprintf("avsync-relay run net.toml --name %d --http %s", i, address)).await("serving")
			}
			time.Sleep(time.Second)
			moving, heard := r.attach(addresses[1:]...), &ear{}
			from, to := r.attach(addresses[0]), moving
			if mover == "sender" {
				from, to = to, from
			}
			r.play(from, to, heard, func(report func() receiver.Report) {
				for i := range 20 {
					if err := moving.Move(t.Context(), netip.MustParseAddrPort(addresses[1+(i+1)%3])); err != nil {
						t.Error(err)
					}
					time.Sleep(150 * time.Millisecond)
				}
				time.Sleep(time.Second)
				planned := report()
				if len(planned.Streams) != 2 || len(planned.Sync) != 1 || math.Abs(planned.Sync[0].Playout.Mean) > 10 {
					t.Fatalf("%+v", planned)
				}
				for _, s := range planned.Streams {
					if t.Logf("%s: %d packets, %d late", s.Kind, s.Packets, s.Late); s.Lost != 0 || s.Duplicates+s.Jumps > 0 {
						t.Errorf("%+v", s)
					}
				}

				at, _ := moving.Relay()
				_ = relays[at].cmd.Process.Signal(syscall.SIGKILL)
				time.Sleep(2500 * time.Millisecond)
				killed := report()
				if t.Logf("skew over the moves: %+v", planned.Sync[0].Playout); len(killed.Streams) != 2 || killed.Streams[0].Played < planned.Streams[0].Played+50 {
					t.Errorf("%+v", killed)
				}
			})
			if t.Logf("the longest silence was %v", heard.longest); heard.longest > time.Second {
				t.Error("that is too long")
			}
		})
	}
}

package broadcast

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/cmd/internal/rtc"
)

// Publish keeps a WHIP session with a server until ctx ends, and says when that starts, ends or fails.
func (h *Hub) Publish(ctx context.Context, to rtc.Remote, say func(string)) {
	const firstWait, longestWait = 250 * time.Millisecond, 15 * time.Second
	const longestAway = time.Second // a server that is not there is not burdened by our tries
	const longestAsked = 5 * time.Minute
	host, said := rtc.NewClient(to.IsLoopback(), to.Servers...), ""
	for wait := firstWait; ; {
		start := time.Now()
		err := h.publish(ctx, host, to, func() {
			said = ""
			say(fmt.Sprintf("publishing to %v", to))
			for _, note := range h.Status().Notes {
				say(note)
			}
		})
		if wait = min(2*wait, longestWait); errors.Is(err, rtc.ErrNotYet) || time.Since(start) > 2*longestWait {
			wait = firstWait
		}
		if !errors.Is(err, rtc.ErrNotYet) && ctx.Err() == nil && err.Error() != said {
			said = err.Error()
			say(fmt.Sprintf("cannot publish to %v, and will keep trying: %v", to, err))
		}
		if refusal, ok := errors.AsType[*rtc.Refusal](err); ok {
			wait = max(wait, min(refusal.RetryAfter, longestAsked))
		} else if _, away := errors.AsType[*net.OpError](err); away || errors.Is(err, errLost) {
			wait = min(wait, longestAway)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

var errLost = errors.New("the connection was lost")

func (h *Hub) publish(ctx context.Context, host *rtc.Host, to rtc.Remote, started func()) error {
	s, err := h.Open(host, nil)
	if err != nil {
		return err
	}
	defer func() { _ = s.Connection.Close() }()
	connected, alive, end := rtc.Watch(ctx, s.Connection)
	defer end()
	// A server that has restarted has forgotten the session, and would never answer again.
	s.Connection.OnICEConnectionStateChange(func(state webrtc.ICEConnectionState) {
		if state == webrtc.ICEConnectionStateDisconnected {
			end()
		}
	})
	hangUp, err := to.Offer(alive, s.Connection)
	if err != nil {
		return err
	}
	defer hangUp()
	select {
	case <-alive.Done():
		return errors.New("it took the offer, but UDP does not get through")
	case <-connected:
	}
	started()
	if s.Run(alive); alive.Err() == nil { // the codecs have changed
		return rtc.ErrNotYet
	}
	return errLost
}

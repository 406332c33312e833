package receiver

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media/mpegts"
	"github.com/avsync/avsync/internal/session/capture"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

const (
	// quietHint is how long nothing may arrive before the user is told what to try.
	quietHint = 5 * time.Second
	// statusInterval is how often the status is given.
	statusInterval = 250 * time.Millisecond
	// readerLag is how far behind real time a quiet receiver plays, so that a
	// datagram on its way from a socket is not judged late for that.
	readerLag = 5 * time.Millisecond
)

// Listener is the sockets of a session description.
type Listener struct {
	network  transport.Network
	options  transport.Config
	sessions []sdpfile.Stream
	jobs     chan func(*Receiver)
	relayed  bool
	camera   string // the name of an RTSP source
	sockets  []*socket
	control  []transport.Socket // the RTCP socket of each session
	polling  *polling           // nil unless the sockets are read by that
	lastRTP  time.Time
	hinted   bool // the user has been told that nothing has come since

	// Speaker, if not nil, is given the mix, and sets the pace of all sound while it works.
	Speaker Speaker
	// Piped says that someone is waiting for what [Config.Hear] is given, which is otherwise given in batches.
	Piped bool
	// Drain makes [Listener.Run] end by playing at once all that is held.
	Drain bool
	// Capture, if not nil, is given every datagram.
	Capture *capture.Writer
}

// Speaker is that of package speaker, which is not imported here as it needs a sound library.
type Speaker interface {
	Ready() <-chan struct{}
	Feed(audio.Source)
	Err() error
	Close() error
}

type socket struct {
	transport.Socket
	addr      netip.AddrPort
	session   int
	only      purpose
	overflows uint32
}

// purpose is all that is taken from a socket beyond the sessions' own.
type purpose string

const (
	forRepairs purpose = "repairs"
	forRooms   purpose = "other rooms' messages"
)

type arrival struct {
	transport.Datagram
	socket *socket
	err    error
}

// Listen opens the RTP and RTCP ports of each session.
func Listen(network transport.Network, sessions []sdpfile.Stream, cfg transport.Config) (*Listener, error) {
	_, native := network.(transport.Native)
	cfg.ViaRelays = true
	l := &Listener{network: network, options: cfg, sessions: sessions, relayed: !native, jobs: make(chan func(*Receiver))}
	for i, s := range sessions {
		cfg.Sources = s.Sources
		for _, addr := range slices.Compact([]netip.AddrPort{s.Addr, s.RTCP}) {
			conn, err := network.Listen(addr, cfg)
			if err != nil {
				l.Close()
				return nil, err
			}
			l.sockets = append(l.sockets, &socket{Socket: conn, addr: addr, session: i})
		}
		l.control = append(l.control, l.sockets[len(l.sockets)-1].Socket)
	}
	return l, nil
}

// Close closes the sockets.
func (l *Listener) Close() {
	for _, s := range l.sockets {
		_ = s.Close()
	}
}

// Multicast reports whether any session's RTCP is on a group.
func (l *Listener) Multicast() bool {
	return slices.ContainsFunc(l.sessions, func(s sdpfile.Stream) bool { return s.RTCP.Addr().IsMulticast() })
}

// String names the RTP addresses, and the interface that multicast was joined on.
func (l *Listener) String() string {
	if l.camera != "" {
		return l.camera
	}
	addrs := make([]string, len(l.sessions))
	for i, s := range l.sessions {
		addrs[i] = s.Addr.String()
	}
	text := strings.Join(addrs, " and ")
	if iface := l.sockets[0].Interface(); iface != nil {
		text += fmt.Sprintf(" (interface %s)", iface.Name)
	}
	if l.relayed {
		text += " (through a relay)"
	}
	return text
}

// Run plays what arrives until ctx ends, calling status four times a second,
// and closes the sockets. The report is good even when there is an error.
func (l *Listener) Run(ctx context.Context, cfg Config, status func(*Receiver)) (Report, error) {
	var readers sync.WaitGroup
	ctx, cancel := context.WithCancel(ctx)
	defer readers.Wait()
	defer l.Close()
	defer cancel()

	arrivals := make(chan arrival, 1024)
	cfg.Sessions = l.sessions
	add := func(s *socket) {
		if l.polling == nil {
			readers.Go(func() { l.readExtra(ctx, s, arrivals) })
		} else if err := l.openExtra(s); err != nil {
			cfg.Warn(err.Error())
		} else if !l.polling.add(s) {
			_ = s.Close()
		}
	}
	cfg.Listen = func(session int, addr netip.AddrPort) { add(&socket{addr: addr, session: session, only: forRepairs}) }
	r, err := New(time.Now(), cfg)
	if err != nil {
		return Report{}, err
	}
	defer r.Close()
	if !l.relayed && len(l.sockets) > 0 {
		if l.polling = newPolling(); l.polling != nil {
			defer l.polling.close()
		}
	}
	for _, s := range l.sockets {
		if !l.polling.add(s) {
			readers.Go(func() { s.read(ctx, arrivals) })
		}
	}
	if t := r.together; t != nil && t.filtered {
		add(&socket{addr: t.session.RTCP, session: t.session.index, only: forRooms})
	}
	status(r)
	err = l.loop(ctx, r, arrivals, status)
	r.Feedback(time.Now(), true, l.send)
	if l.Drain && err == nil {
		err = r.drain()
	}
	return r.Report(), err
}

// Do runs f with the receiver to itself, during [Listener.Run]. It gives up when ctx ends.
func (l *Listener) Do(ctx context.Context, f func(*Receiver)) error {
	done := make(chan struct{})
	select {
	case l.jobs <- func(r *Receiver) { f(r); close(done) }:
		<-done
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *socket) read(ctx context.Context, arrivals chan<- arrival) {
	buf := make([]byte, transport.MaxDatagram)
	for {
		d, err := s.Read(buf)
		if ctx.Err() != nil { // which may be what closed the socket
			return
		}
		d.Data = bytes.Clone(d.Data)
		select {
		case arrivals <- arrival{d, s, err}:
		case <-ctx.Done():
			return
		}
	}
}

func (l *Listener) openExtra(s *socket) (err error) {
	options := l.options
	if s.only != forRooms {
		options.Sources = l.sessions[s.session].Sources
	}
	if s.Socket, err = l.network.Listen(s.addr, options); err != nil {
		return fmt.Errorf("%w; the %s that are sent there will be missed", err, s.only)
	}
	return nil
}

// readExtra opens one more socket, which through a relay takes a round trip, and reads it until ctx ends.
func (l *Listener) readExtra(ctx context.Context, s *socket, arrivals chan<- arrival) {
	if err := l.openExtra(s); err != nil {
		_ = l.Do(ctx, func(r *Receiver) { r.cfg.Warn(err.Error()) })
		return
	}
	defer func() { _ = s.Close() }()
	defer context.AfterFunc(ctx, func() { _ = s.Close() })()
	s.read(ctx, arrivals)
}

// send sends a receiver report or a request. One that cannot be sent harms nothing that we play.
func (l *Listener) send(session int, datagram []byte, to netip.AddrPort) {
	_ = l.control[session].WriteTo(datagram, to)
}

func (l *Listener) loop(ctx context.Context, r *Receiver, arrivals <-chan arrival, status func(*Receiver)) (err error) {
	timer, ticker := time.NewTimer(0), time.NewTicker(statusInterval)
	defer timer.Stop()
	defer ticker.Stop()
	l.lastRTP = time.Now()
	var room, alert, due <-chan struct{}
	if l.Speaker != nil {
		room = l.Speaker.Ready()
	}
	if l.polling != nil {
		due = l.polling.due
	}
	for err == nil {
		select {
		case <-ctx.Done():
			return cmp.Or(l.catchUp(r, arrivals), r.Advance(time.Now()))
		case a := <-arrivals:
			err = l.receive(r, a)
		case <-room:
			err = l.catchUp(r, arrivals) // the sound may be waiting for them
			l.Speaker.Feed(r)
			if failure := l.Speaker.Err(); failure != nil {
				room = nil
				l.unplug(r, failure)
			}
		case job := <-l.jobs:
			job(r)
		case <-alert:
			err = l.catchUp(r, arrivals)
		case <-due:
			err = l.catchUp(r, arrivals)
		case <-timer.C:
			err = l.catchUp(r, arrivals)
		case now := <-ticker.C:
			err = l.catchUp(r, arrivals)
			r.Feedback(now, false, l.send)
			status(r)
			if room != nil && l.Speaker.Err() != nil {
				room = nil
				l.unplug(r, l.Speaker.Err())
			}
			if !l.hinted && l.camera == "" && len(l.sockets) > 0 && now.Sub(l.lastRTP) >= quietHint {
				l.hinted = true
				r.cfg.Warn(l.hint(r))
			}
		}
		if now := time.Now(); l.polling != nil {
			alert = l.polling.sleep(r, now, l.plan(r, now))
		} else {
			timer.Reset(l.plan(r, now).Sub(now))
		}
	}
	return err
}

// plan sends what is due, and returns when there is next work.
func (l *Listener) plan(r *Receiver, now time.Time) (wake time.Time) {
	sendAt := [...]time.Time{r.TellRooms(now, l.send), r.Request(now, l.send)}
	switch {
	case r.watched():
		wake = r.Deadline()
	case l.polling == nil || l.Piped:
		wake = r.ownDeadline()
	default: // nobody is waiting, so the status is soon enough
		wake = now.Add(2 * statusInterval)
	}
	if l.polling == nil {
		wake = wake.Add(readerLag)
	}
	for _, at := range sendAt {
		if !at.IsZero() && at.Before(wake) {
			wake = at
		}
	}
	return wake
}

// catchUp takes in what has arrived, and plays what is due.
func (l *Listener) catchUp(r *Receiver, arrivals <-chan arrival) error {
	now := time.Now()
	for range len(arrivals) {
		if err := l.receive(r, <-arrivals); err != nil {
			return err
		}
	}
	if l.polling == nil {
		if len(arrivals) > 0 {
			return nil
		}
		return r.Advance(now.Add(-readerLag))
	}
	batch, err := l.polling.poll(now)
	for i := 0; err == nil && i < len(batch); i++ {
		err = l.receive(r, batch[i])
	}
	if err != nil || l.polling.nap == 0 {
		return err
	}
	return r.Advance(now)
}

// unplug carries on without the speaker.
func (l *Listener) unplug(r *Receiver, cause error) {
	r.cfg.Warn(cause.Error() + "; carrying on without it")
	r.Unplug()
	_ = l.Speaker.Close()
}

func (l *Listener) receive(r *Receiver, a arrival) error {
	if a.err != nil && l.camera != "" {
		return a.err
	} else if a.err != nil {
		return fmt.Errorf("receive on %v: %w", a.socket.LocalAddr(), a.err)
	}
	if a.socket.only == forRooms {
		r.together.hearUnfiltered(a.Datagram)
		return nil
	}
	if l.Capture != nil {
		if err := l.Capture.Write(capture.Packet{Time: a.Arrival, From: a.From, To: a.socket.addr, Data: a.Data}); err != nil {
			return fmt.Errorf("capture: %w", err)
		}
	}
	if a.socket.only != forRepairs && (transport.Classify(a.Data) == transport.RTP || mpegts.Is(a.Data)) {
		l.lastRTP, l.hinted = a.Arrival, false
	}
	if s := a.socket; a.Overflows > s.overflows {
		if r.skipped.SocketOverflow == 0 {
			r.cfg.Warn(fmt.Sprintf("the socket buffer of %d bytes on %v overflowed; raise the sysctl net.core.rmem_max", s.ReadBuffer(), s.LocalAddr()))
		}
		r.skipped.SocketOverflow += int(a.Overflows - s.overflows)
		s.overflows = a.Overflows
	}
	if a.socket.only == forRepairs {
		return r.ReceiveRepair(a.socket.session, a.Datagram)
	}
	return r.Receive(a.socket.session, a.Datagram)
}

func (l *Listener) hint(r *Receiver) string {
	switch { // the interface and the route are not to blame once anything has come
	case len(r.streams)+len(r.ended) > 0:
		return fmt.Sprintf("no packets on %v for %v; the sender has stopped, or the path to it is down", l, quietHint)
	case r.skipped.Malformed+r.skipped.STUN > 0:
		return fmt.Sprintf("no packets on %v for %v are RTP, though others come; check what the sender sends, and to which port", l, quietHint)
	}
	advice := "check the sender's address and any firewall"
	if l.sessions[0].Addr.Addr().IsMulticast() {
		advice = "check that the sender is running, try another interface (--iface), or raise the sender's TTL (--ttl)"
	}
	if sources := l.sessions[0].Sources; len(sources) > 0 {
		advice = fmt.Sprintf("the SDP's a=source-filter lets in only %v, so check the sender's address; otherwise %s", sources, advice)
	}
	if l.relayed {
		advice = "check that the sender is running, and see avsync-relay trace"
	}
	return fmt.Sprintf("no packets on %v for %v; %s", l, quietHint, advice)
}

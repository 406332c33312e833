package transport

import "errors"

// Poller reads many sockets from one goroutine, in batches, and only when asked.
//
// Waking for each datagram costs far more than reading it. Arrival times come from the kernel, so
// a receiver with time in hand loses nothing by sleeping until it has other work. Only Linux has a
// Poller. It is not safe for concurrent use.
type Poller struct{ poller }

// NewPoller returns a poller with no sockets, or [errors.ErrUnsupported].
func NewPoller() (*Poller, error) {
	p := &Poller{}
	if err := p.open(); err != nil {
		return nil, errors.Join(errors.ErrUnsupported, err)
	}
	return p, nil
}

// Add takes over the reading of c, whose datagrams it will give with the tag. [Conn.Read]
// then fails. The socket can still be written to, and is closed with the poller.
func (p *Poller) Add(c *Conn, tag int) error { return p.add(c, tag) }

// Poll passes take the datagrams that are waiting, each socket's in order, and never waits. Their data
// is valid only during the call. It reports whether it may have left some, as it does in a flood.
func (p *Poller) Poll(take func(tag int, d Datagram)) (more bool, err error) { return p.poll(take) }

// Alert returns a channel that gives a value once a datagram is waiting. Call it anew for each wait.
func (p *Poller) Alert() <-chan struct{} { return p.alert() }

// Close closes the poller and its sockets.
func (p *Poller) Close() error { return p.close() }

// Package realtime runs a single-threaded core, which takes the time and gives
// back a deadline, on the system's clock.
package realtime

import (
	"context"
	"io"
	"sync"
	"time"
)

// Monitor guards a core, and wakes its readers when it changes or a deadline
// passes. The zero value is ready to use.
type Monitor struct {
	mu      sync.Mutex
	changed chan struct{} // closed to wake the readers; nil when there are none
	closed  bool
}

// View runs f with the core to itself.
func (m *Monitor) View(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

// Do runs f with the core to itself, and wakes the readers.
func (m *Monitor) Do(f func(now time.Time, closed bool)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f(time.Now(), m.closed)
	m.wake()
}

// Update is Do, except that after Close it returns [io.ErrClosedPipe] instead.
func (m *Monitor) Update(f func(now time.Time)) (err error) {
	m.Do(func(now time.Time, closed bool) {
		if closed {
			err = io.ErrClosedPipe
		} else {
			f(now)
		}
	})
	return err
}

// Close ends updates.
func (m *Monitor) Close() {
	m.View(func() {
		m.closed = true
		m.wake()
	})
}

func (m *Monitor) wake() {
	if m.changed != nil {
		close(m.changed)
		m.changed = nil
	}
}

// Wait calls try after each update and at each deadline, until it succeeds. It
// returns the context's error if that ends first, and [io.EOF] when there is no
// deadline left, and the monitor is closed or *ended, which it guards, is set.
func (m *Monitor) Wait(ctx context.Context, ended *bool, deadline func() (time.Time, bool), try func(now time.Time) bool) error {
	for ctx.Err() == nil {
		m.mu.Lock()
		if try(time.Now()) {
			m.mu.Unlock()
			return nil
		}
		at, pending := deadline()
		if m.changed == nil {
			m.changed = make(chan struct{})
		}
		changed, closed := m.changed, m.closed || ended != nil && *ended
		m.mu.Unlock()

		var due <-chan time.Time
		if pending {
			due = time.After(time.Until(at))
		} else if closed {
			return io.EOF
		}
		select {
		case <-changed:
		case <-due:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

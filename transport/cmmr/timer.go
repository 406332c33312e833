package cmmr

import (
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

const (
	// What is told to the manager is told again each refresh, and is forgotten
	// after it has been missed three times.
	refresh, lifetime = 10 * time.Second, 35 * time.Second
	// retry is the least wait for an answer. Round trips are added to it.
	retry = 300 * time.Millisecond
)

// patience returns how long to wait for a relay's answer, after some tries that had none.
func (n *Node) patience(relay linkstate.ID, tries uint8) time.Duration {
	_, distance, _ := n.routes.Path(relay)
	return (retry + 3*distance) << min(tries, 3)
}

// jitter spreads a wait over its last quarter, so that relays do not fall into step.
func (n *Node) jitter(d time.Duration) time.Duration {
	return d - time.Duration(n.random.Int64N(int64(d/4)+1))
}

// timer is when some state of a group next needs attention. It is on the agenda
// once, except that an earlier time leaves a stale entry.
type timer struct{ due, queued time.Time }

func (n *Node) set(t *timer, group routing.Group, wait time.Duration) {
	if t.due = n.now.Add(wait); t.queued.IsZero() || t.due.Before(t.queued) {
		t.queued = t.due
		n.timers.Add(t.due, group)
	}
}

// fires reports whether an entry of the agenda is the timer's, and its time has come.
func (n *Node) fires(t *timer, group routing.Group, at time.Time) bool {
	if !t.queued.Equal(at) {
		return false
	}
	if t.queued = (time.Time{}); t.due.After(n.now) {
		n.set(t, group, t.due.Sub(n.now))
		return false
	}
	return true
}

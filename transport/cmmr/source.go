package cmmr

import (
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// source is the state of a relay that sends to a group from off its tree (Liu
// 4.2.3). Its packets go toward a relay that is on the tree, and enter at the first.
type source struct {
	target linkstate.ID // 0 while there is none
	active bool         // it has sent since the last refresh
	tries  uint8
	timer
}

// Sending notes a packet from a local sender while the relay is off a group's
// tree, and returns where it should go. If that is not yet known, the answer is
// given to [Forwarding.SetTarget].
func (n *Node) Sending(now time.Time, group routing.Group) (target linkstate.ID, known bool) {
	s := n.sources[group]
	if s == nil {
		if len(n.sources) >= n.cfg.MaxGroups {
			n.stats.Refused++
			return 0, true
		}
		n.now, s = now, &source{}
		n.sources[group] = s
		n.askTarget(group, s)
		n.drain()
	}
	s.active = true
	return s.target, s.target != 0 || s.tries == 0
}

// askTarget asks for a target. tries is above 0 until there is an answer.
func (n *Node) askTarget(group routing.Group, s *source) {
	if !n.routes.Reaches(s.target) {
		s.target = 0
	}
	n.set(&s.timer, group, n.patience(n.manager(), s.tries))
	s.tries = min(s.tries+1, maxTries)
	n.route(n.manager(), message{kind: inquiry, group: group, flags: sendOnly})
}

func (n *Node) onTarget(m message) {
	switch s := n.sources[m.group]; {
	case s == nil:
	case m.kind == bounce:
		if m.relay == s.target {
			s.target = 0
			n.askTarget(m.group, s)
		}
	default:
		// A new manager may not know of the tree yet. A target that has left says so itself.
		if m.relay != 0 {
			s.target = m.relay
		}
		s.tries = 0
		n.set(&s.timer, m.group, n.jitter(refresh))
		n.net.SetTarget(m.group, s.target)
	}
}

func (n *Node) expireSource(group routing.Group, s *source) {
	if s.tries == 0 || s.tries > 3 {
		if !s.active {
			delete(n.sources, group)
			return
		}
		s.active = false
	}
	n.askTarget(group, s)
}

// Stray notes that a relay is sending a group's packets toward a target that is not on the tree: this relay, or one that it has no path to.
func (n *Node) Stray(now time.Time, group routing.Group, sender, target linkstate.ID) {
	b := n.branches[group]
	if b != nil && b.phase == joining {
		return
	}
	if n.now = now; target == n.self && (b == nil || b.phase != onTree) {
		n.route(n.manager(), message{kind: depart, group: group, relay: n.self})
	}
	n.route(sender, message{kind: bounce, group: group, relay: target})
	n.drain()
}
